from . import analysis as analysis
from . import plot as plot
from .analysis import check as check
from .errors import DatarichError as DatarichError
from .estimation.estimate import estimate as estimate
from .estimation.find_mode import find_mode as find_mode
from .estimation.placebo import Placebo as Placebo
from .estimation.placebo import placebo as placebo
from .model import Model as Model
from .model import load_model as load_model
from .model import parse_model as parse_model
from .panel import Panel as Panel
from .panel import load_panel as load_panel
from .panel.from_model.varobs import varobs_panel as varobs_panel
from .posterior import Posterior as Posterior
from .priors import Prior as Prior
from .reports.document import Report as Report
from .reports.document import report as report
from .results.comparison import compare as compare
from .results.fit import Fit as Fit
from .results.fit import load_fit as load_fit
from .results.mode import Mode as Mode
from .results.mode import load_mode as load_mode
from .results.tables import to_csv as to_csv
from .results.tables import to_latex as to_latex
from .running.parallel import parallel_map as parallel_map

__version__: str
