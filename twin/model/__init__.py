"""A model file, checked and compiled."""

from twin.model.model import Model, bundled_models, load_model, parse_model

__all__ = ["Model", "bundled_models", "load_model", "parse_model"]
