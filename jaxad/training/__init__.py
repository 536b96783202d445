"""The one training loop, and what steers it."""

from jaxad.training.constraints import guided
from jaxad.training.feeds import Feed, LabelledFeed, LaneFeed
from jaxad.training.loop import Review, train
from jaxad.training.schedule import Schedule
from jaxad.training.steps import Loss, Variables

__all__ = [
    "Feed",
    "LabelledFeed",
    "LaneFeed",
    "Loss",
    "Review",
    "Schedule",
    "Variables",
    "guided",
    "train",
]
