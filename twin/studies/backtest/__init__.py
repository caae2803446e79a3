"""Cross-validated accuracy: how good were the forecasts for assets that the fit never saw?"""
