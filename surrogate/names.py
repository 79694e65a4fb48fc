import inspect


def keywords(*functions):
    names = set()
    for function in functions:
        signature = inspect.getfullargspec(function)
        if signature.varkw:
            names.update(signature.args, signature.kwonlyargs)
    return names - {"A"}
