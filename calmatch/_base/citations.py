"""The works that a methods paragraph cites."""

CALIPER = (
    "Kormos M, van der Pas S, van der Vaart A (2023). Asymptotics of caliper matching estimators "
    "for average treatment effects. arXiv:2304.08373."
)
PROPENSITY_SCORE = (
    "Rosenbaum PR, Rubin DB (1983). The central role of the propensity score in observational "
    "studies for causal effects. Biometrika 70(1):41-55."
)
NEAREST_NEIGHBOURS = (
    "Abadie A, Imbens GW (2006). Large sample properties of matching estimators for average "
    "treatment effects. Econometrica 74(1):235-267."
)
MATCHING_PACKAGE = (
    "Sekhon JS (2011). Multivariate and propensity score matching software with automated balance "
    "optimization: the Matching package for R. Journal of Statistical Software 42(7):1-52."
)
MATCHIT = (
    "Ho DE, Imai K, King G, Stuart EA (2011). MatchIt: nonparametric preprocessing for parametric "
    "causal inference. Journal of Statistical Software 42(8):1-28."
)
E_VALUE = (
    "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: introducing "
    "the E-value. Annals of Internal Medicine 167(4):268-274."
)
HOLM = (
    "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal "
    "of Statistics 6(2):65-70."
)


class Citations:
    """Numbers works in the order in which a paragraph first cites them."""

    def __init__(self) -> None:
        self.works: list[str] = []

    def __call__(self, work: str) -> str:
        """Return a work's number in brackets."""
        if work not in self.works:
            self.works.append(work)
        return f"[{self.works.index(work) + 1}]"
