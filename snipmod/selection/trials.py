"""Holding out subjects, to see how well each of some rivals will predict new ones."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod.data.sample import Sample
from snipmod.model import anchors
from snipmod.model.surfaces import Surface
from snipmod.procedure import Procedure


@attrs.frozen(eq=False)
class Trials:
    """Folds of a sample or, if `thin`, of as many of its subjects as tuning needs."""

    rivals: Sequence[Procedure]
    sample: Sample
    folds: int
    thin: bool

    @property
    def subjects(self) -> Sample:
        """Those that are held out in turn."""
        return anchors.for_tuning(self.sample) if self.thin else self.sample

    @property
    def count(self) -> int:
        """The number of folds, which few clusters can make less than was asked for."""
        return len(self.subjects.cuts(self.folds)) - 1 if self.sample.clustered else self.folds

    @property
    def clusters(self) -> Array | None:
        """The cluster of each subject, in the order of the folds, if those keep them whole."""
        few = self.subjects
        if not few.clustered or few.dominated:
            return None
        blocks = (block for _, test in few.split(self.folds) for block in test.blocks)
        return np.concatenate([block.clusters for block in blocks if block.clusters is not None])

    def costs(self, rival: Procedure, cost: Callable[[Sample, Surface, float], Any]) -> list[Any]:
        """For each fold, the `cost` to expect of its subjects under the rival's fit to all."""
        sample, few, folds = self.sample, self.subjects, self.folds
        # A mean fitted to all subjects favours nobody only if everybody uses the same one.
        mean = self.rivals[0].common_mean
        quickly = mean is not None and all(each.common_mean == mean for each in self.rivals)
        if quickly:
            held_out = rival.held_out_quickly(sample, folds, self.thin)
        else:
            held_out = rival.held_out(few, folds)
        unseen = [cost(test, fit.surface, fit.noise) for test, fit in held_out]
        if len(few) == len(sample):
            return unseen
        fit = rival.rehearsal(sample) if quickly else rival.estimate(few)
        seen = [cost(test, fit.surface, fit.noise) for _, test in fit.mean.errors(few).split(folds)]
        # A subsample would favour the simpler rival. Fitted to n subjects, one with d parameters
        # costs d / n too much on new subjects, and as much too little on its own. This blend of the
        # two is off by as much as the folds of the whole sample would be.
        excess = self.count / (self.count - 1)
        share = (1 + excess * len(few) / len(sample)) / (1 + excess)
        return [share * new + (1 - share) * old for new, old in zip(unseen, seen, strict=True)]
