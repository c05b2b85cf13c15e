"""The engine's public names, for notebooks and scripts. Every other path may move."""

from engine.errors import EngineError
from engine.joint.base_correlation import BaseCorrelation
from engine.joint.conditional.method import Conditional
from engine.joint.copula import GaussianCopula, Independent
from engine.joint.duffie_garleanu import DuffieGarleanu
from engine.joint.exact_mc import ExactMc
from engine.marginals.curves import marginals
from engine.marginals.driver import CommonJump
from engine.marginals.models import (
    BlackCox,
    Cir,
    CramerLundberg,
    Jcir,
    LbmExp,
    PhaseType,
    Subordinator,
)
from engine.marginals.tables import RootCache
from engine.market.bootstrap import bootstrap
from engine.market.dates import Clock, Convention
from engine.market.discount import DiscountCurve
from engine.market.market import Market
from engine.market.quotes import CreditCurve, NegativeHazard, Quote
from engine.tranches.board import Board, IndexQuote, Name, Tranche
from engine.tranches.laws import Effort
from engine.tranches.pricing import price_tranches
from engine.tranches.risk import tranche_risk

__all__ = [
    "BaseCorrelation",
    "BlackCox",
    "Board",
    "Cir",
    "Clock",
    "CommonJump",
    "Conditional",
    "Convention",
    "CramerLundberg",
    "CreditCurve",
    "DiscountCurve",
    "DuffieGarleanu",
    "Effort",
    "EngineError",
    "ExactMc",
    "GaussianCopula",
    "Independent",
    "IndexQuote",
    "Jcir",
    "LbmExp",
    "Market",
    "Name",
    "NegativeHazard",
    "PhaseType",
    "Quote",
    "RootCache",
    "Subordinator",
    "Tranche",
    "bootstrap",
    "marginals",
    "price_tranches",
    "tranche_risk",
]
