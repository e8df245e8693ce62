from ._comparison import ParameterTable as ParameterTable
from ._comparison import parameter_table as parameter_table
from ._files import load_model as load_model
from ._files import model_names as model_names
from ._files import save_model as save_model
from ._fit import fit_model as fit_model
from ._generate import generate_paths as generate_paths
from ._laws import ChannelModel as ChannelModel
