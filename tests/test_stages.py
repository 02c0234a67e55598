"""Work that is done in stages, side by side."""

from softbct._base.stages import in_step


def test_work_that_loops_longer_is_waited_for_at_the_next_stage():
    log = []

    def search(name, n_rounds):
        for _ in range(n_rounds):
            yield
            log.append(("round", name))

    def fit(name, n_rounds):
        yield from search(name, n_rounds)
        yield
        log.append(("last", name))

    def advance(name):
        if next(under_way[name], "ended"):
            del under_way[name]

    under_way = {"a": fit("a", 1), "b": fit("b", 3), "c": fit("c", 2)}
    in_step(under_way, advance)
    assert [name for stage, name in log[:6] if stage == "round"] == list("abcbcb")
    assert sorted(log[6:]) == [("last", name) for name in "abc"]
