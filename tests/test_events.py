"""The rules of the calendar and the arithmetic of events, against other libraries and the twins."""

import numpy as np
import pytest
from scipy import stats

from reference import events as twin
from softbct import AutoSoftBCT
from softbct._ext.preparing import Occasions, Regression, Screen, Sizes
from softbct._recipe.events import days, screening
from softbct._recipe.events.habit import fit_habit
from softbct._recipe.events.spans import Spans

pd = pytest.importorskip("pandas")
dateutil_easter = pytest.importorskip("dateutil.easter")
DATES = pd.date_range("1965-01-01", "2035-12-31")
RULES = {days.event_of(rule).name: days.event_of(rule) for rule in range(days.N_RULES)}


def numbers(dates):
    return np.array(dates, "M8[D]").view(np.int64)


def habit_of(values, multiplies=False):
    y = pd.Series(values, pd.date_range("2020-01-01", periods=len(values)))
    clock = AutoSoftBCT(1).fit(y)._state.known_since(0).clock
    return fit_habit(values, clock, Spans(1), multiplies)


def day_counts(events, firsts, stops):
    return Occasions(days.days_between(firsts, stops), events).table()


def test_both_easters_are_those_of_dateutil():
    years = np.arange(1700, 2300)
    for ours, method in (days.easter, 3), (days.orthodox_easter, 2):
        expected = numbers([dateutil_easter.easter(int(year), method) for year in years])
        assert (ours(years) == expected).all()


def every(frequency):
    return pd.date_range(DATES[0], DATES[-1], freq=frequency)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("29 February", DATES[(DATES.month == 2) & (DATES.day == 29)]),
        ("the last day of the month", every("ME")),
        ("the first working day of the month", every("BMS")),
        ("the last working day of the month", every("BME")),
        ("the last Friday of the month", every(pd.offsets.LastWeekOfMonth(weekday=4))),
        ("the second Tuesday of the month", every("WOM-2TUE")),
        ("the fourth Thursday of November", every("WOM-4THU")[10::12]),
        ("the last working day up to the 25th", DATES[DATES.day == 26] - pd.offsets.BDay()),
        ("Good Friday", every(pd.offsets.Easter()) - pd.Timedelta(days=2)),
    ],
)
def test_a_rule_falls_on_the_days_that_pandas_gives(name, expected):
    counts = day_counts([RULES[name]], numbers(DATES), numbers(DATES) + 1)
    assert list(DATES[counts[:, 0] == 1]) == list(expected)


def test_a_week_of_dates_is_shared_among_the_weeks_that_it_overlaps():
    event = days.week_around(RULES["31 December"].cells[0])
    mondays = numbers(["2020-12-21", "2020-12-28", "2021-12-27", "2022-01-03"])
    assert event.name == "28 December to 3 January"
    assert day_counts([event], mondays, mondays + 7)[:, 0].tolist() == [0, 7, 6, 1]


@pytest.mark.parametrize("multiplies", [False, True])
def test_the_habit_is_its_twins(multiplies):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(90) < 0.2, np.nan, rng.lognormal(size=90))
    values[0] = 1.0
    rows, habit = np.flatnonzero(values > 0), habit_of(values, multiplies)
    expected = twin.habit(values[rows], rows, rows % 7, 7, multiplies)
    assert habit.parts()[0] == pytest.approx(expected)
    assert habit.spread == pytest.approx(twin.spread(values[rows] - expected))


def test_the_habit_recovers_a_week_that_multiplies():
    week = np.array([2, 2, 4, 1, 0.5, 3, 3])  # from a Wednesday
    habit = habit_of(10 * np.tile(week, 12), multiplies=True)
    assert habit.parts()[0] == pytest.approx(10 * np.tile(week, 12))
    assert habit.to_sunday == pytest.approx(0.5 / np.roll(week, 2) - 1)


def test_a_rules_odds_are_those_of_its_days_normal_scores():
    first_days = pd.date_range("2020-01-01", periods=1400).day == 1
    habit = habit_of(np.random.default_rng(1).normal(0, 1, 1400) + 5 * first_days)
    rule, residuals = days.FIRST_RULE["day of the month"], habit.parts()[2].reshape(-1, 7)
    scaled = residuals / (np.abs(residuals).mean(axis=0) + habit.spread / 2)
    scores = stats.norm.ppf((stats.rankdata(scaled).reshape(-1, 7) - 0.5) / 1400)
    scores = (scores - scores.mean(axis=0)).ravel()
    screen = Screen(habit, 0.2 * (np.arange(days.N_RULES) == rule), 0.2, 0, 1)
    ((against, found, _),) = screen.likely_rules(screening.normal_scores(1400))
    expected = twin.log_bayes_factor(scores[first_days], 4.0) + np.log(0.2 / 0.8)
    assert (found, -against) == (rule, pytest.approx(expected))


class Problem:
    """Six events on 300 days with holes, and their regression as the twins have it.

    The second and the third event lie within the first, and the fourth never falls.
    """

    def __init__(self, seed, multiplies):
        rng, start = np.random.default_rng(seed), numbers(["2020-01-01"])[0]
        some = 1 + rng.permutation(299)
        own = some[:9], some[:4], some[4:6], some[:0], some[9:15], some[15:19]
        self.events = [days.Event("", days.LISTED, start + each) for each in own]
        counts = np.column_stack([np.isin(np.arange(300), each) for each in own]) * 1.0
        values = rng.normal(40, 1, 300) - 9 * (np.arange(300) % 7 == 4)  # less on Sundays
        values += counts @ [-6, -3, 0, 0, 5, 0]
        values[some[-30:]] = np.nan
        rows, self.habit = np.flatnonzero(values > 0), habit_of(values, multiplies)
        usual, _, residuals = self.habit.parts()
        scale, self.ways = usual ** (1.0 * multiplies), self.habit.to_sunday[(rows + 2) % 7]
        self.counts, spread = counts[rows], twin.spread(residuals) + 1e-9 * values[rows].max()
        forms = np.column_stack((scale, scale * self.ways))
        self.columns = (self.counts[:, :, None] * forms[:, None]).reshape(len(rows), -1)
        roots = np.minimum(3 * spread / np.abs(residuals), 1) ** 0.5 / spread
        X = [twin.unexplained(column, rows, rows % 7, 7) for column in self.columns.T]
        self.X, self.y = np.transpose(X * roots), residuals * roots
        self.widest = np.array([(np.ptp(values[rows]) + spread) / scale.mean(), 1]) ** 2
        self.unseen = np.array([2 * spread / scale.mean(), 0.5]) ** 2
        self.regression = Regression(self.habit, self.events, 6)


each_problem = pytest.mark.parametrize(("seed", "multiplies"), [(0, False), (1, True), (2, True)])


@each_problem
def test_the_regression_and_its_choice_are_those_of_the_twin(seed, multiplies):
    own, costs = Problem(seed, multiplies), [3.0, 3.0, 3.0, 9.0, 0.1]
    gram, moments = own.regression.normal_equations()
    assert gram == pytest.approx(own.X.T @ own.X) and moments == pytest.approx(own.X.T @ own.y)
    assert own.regression.select(1, costs) == twin.select(own.X, own.y, own.widest, 1, costs)


@each_problem
def test_the_sizes_are_the_twins_and_nested_events_add_up_to_each_rows_variance(seed, multiplies):
    own, groups = Problem(seed, multiplies), [0, 1, 1, 1, 2, 2]
    sizes = Sizes(own.regression, list(range(6)), groups)
    means, blocks, n_days = sizes.by_event()
    expected = twin.shrunk_sizes(own.X, own.y, groups, own.unseen, own.widest, (0.002, 5), 8)
    assert means.ravel() == pytest.approx(expected[0], rel=1e-5, abs=1e-9)
    assert n_days.tolist() == own.counts.sum(axis=0).tolist()
    forms = np.array([1, -0.4])
    rows = np.kron(own.counts, forms)
    variances = np.sum(rows @ expected[1] * rows, axis=1)
    assert own.counts @ (blocks @ forms @ forms) == pytest.approx(variances, rel=1e-5)
    sizes.refit_habit()
    assert own.habit.parts()[1] == pytest.approx(own.columns @ expected[0], rel=1e-5)


@pytest.mark.parametrize("values", [np.ones(200), np.arange(200) % 50 * 1e98, np.ones(1)])
def test_a_constant_huge_or_single_series_gives_finite_sizes(values):
    habit = habit_of(values, multiplies=True)
    sizes = Sizes(Regression(habit, [RULES["1 January"]], 0), [0], [0])
    assert np.isfinite([sizes.refit_habit(), *sizes.by_event()[1].ravel()]).all()


def test_the_kernels_refuse_events_and_days_that_they_lack():
    regression, two = Problem(0, False).regression, np.arange(2)
    with pytest.raises(ValueError, match="not in the regression"):
        Sizes(regression, [6], [0])
    with pytest.raises(ValueError, match="needs a cost"):
        regression.select(1, [1.0])
    with pytest.raises(ValueError, match="rows are needed"):
        days.days_between(two, two[1:] + 1)
