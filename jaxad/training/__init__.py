"""The one training loop, and what steers it."""

from jaxad.training.constraints import guided
from jaxad.training.feeds import Feed, LabelledFeed, LaneFeed
from jaxad.training.history import History, recording
from jaxad.training.loop import Review, train, train_with_history
from jaxad.training.schedule import Schedule
from jaxad.training.steps import Loss, Variables

__all__ = [
    "Feed",
    "History",
    "LabelledFeed",
    "LaneFeed",
    "Loss",
    "Review",
    "Schedule",
    "Variables",
    "guided",
    "recording",
    "train",
    "train_with_history",
]
