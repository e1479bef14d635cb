def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names: an archive holds the time, and parallel workers must agree on the names."""
    return argname if isinstance(val, bytes) else None
