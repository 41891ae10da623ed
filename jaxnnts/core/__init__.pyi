from ._api import Maximum as Maximum
from ._api import gap as gap
from ._api import loglik as loglik
from ._api import maximize as maximize
from ._forms import Features as Features
from ._forms import Forms as Forms
from ._matrices import Matrices as Matrices
from ._matrices import Moments as Moments
