"""The one exception that users are meant to catch."""


class InputError(ValueError):
    """An image, PSF, file or setting cannot be used. The message names the cause and what to do.

    Parameters
    ----------
    message : str
        What is wrong.

    Examples
    --------
    >>> from napari_kltgv import InputError, Settings
    >>> try:
    ...     Settings(lam=-1)
    ... except InputError as error:
    ...     print(error)
    λ (lam) must be a finite number above 0, not -1.
    """
