"""Where the manual once placed `bayescred.loss_plot`."""

from bayescred.plots.loss_plots import loss_plot

__all__ = ["loss_plot"]
