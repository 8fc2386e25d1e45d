"""The error that the user can cure."""


class InputError(ValueError):
    """Bad input or a missing dependency. The message names the cause and, where there is one, the cure.

    Example:
        >>> import mevi_fenics as mevi
        >>> try:
        ...     mevi.load("nowhere")
        ... except mevi.InputError as error:
        ...     print("nowhere" in str(error))
        True
    """
