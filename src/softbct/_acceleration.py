from softbct._ext import kernels
class Extrapolator:
    def __init__(self, p): pass
    def leap(self, r): return False
