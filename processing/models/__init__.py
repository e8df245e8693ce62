"""Channel models: fitting them, keeping them in files, and drawing channels from them."""

from chansounder.processing.models._base import ChannelModel
from chansounder.processing.models._comparison import ParameterTable, parameter_table
from chansounder.processing.models._files import load_model, model_names, save_model
from chansounder.processing.models._fit import fit_model
from chansounder.processing.models._generate import generate_paths

__all__ = [
    "ChannelModel",
    "ParameterTable",
    "fit_model",
    "generate_paths",
    "load_model",
    "model_names",
    "parameter_table",
    "save_model",
]
