"""The folds on which a search's trials are judged."""

from collections.abc import Mapping

from atlasbench.data.splits import Fold, shuffled

# With fewer, the winner depends mostly on which subjects were held out.
_ENOUGH_SUBJECTS = 5


def inner_folds(fold: Fold, subjects: Mapping[str, str]) -> list[Fold]:
    """The fold itself, tested on its validation cases, and more if those are of too few subjects.

    In each further one, as many training subjects change places with the validation subjects. So
    every trial learns from as many subjects as the winner will, and none sees a test case.
    """
    own = {subjects[case] for case in fold.validation}
    others = shuffled({subjects[case] for case in fold.train} - own, "inner folds")
    folds, size = (
        [Fold(fold.index, fold.train, fold.validation, fold.validation, fold.atlases)],
        len(own),
    )
    cases = sorted((*fold.train, *fold.validation))
    while len(folds) * size < _ENOUGH_SUBJECTS and others:
        held_out, others = {*others[:size]}, others[size:]
        validation = tuple(case for case in cases if subjects[case] in held_out)
        train = tuple(case for case in cases if subjects[case] not in held_out)
        atlases = train if fold.atlases == fold.train else fold.atlases
        folds.append(Fold(fold.index, train, validation, validation, atlases))
    return folds
