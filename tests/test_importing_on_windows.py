"""One name of POSIX's that is looked up at import would stop all tests on Windows, at their collection."""

import ast

from support import ROOT

POSIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
POSIX_NAMES = {
    "os": "chown fork getegid geteuid getgid getloadavg getpgid getuid killpg mkfifo nice openpty "
    "sched_getaffinity setsid statvfs sync sysconf uname wait4 O_DIRECTORY O_NONBLOCK",
    "signal": "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2 SIGXFSZ alarm",
    "socket": "AF_UNIX",
    "time": "tzset",
}
# It is only ever run as a program, by tests that Windows skips.
PROGRAMS = {"archive_driver.py"}


def posix_at_import(node):
    """Decorators and defaults count, but not the body of a function, nor a branch on the platform."""
    if isinstance(node, ast.If) and "platform" in ast.unparse(node.test):
        return
    if isinstance(node, ast.Import):
        yield from POSIX_MODULES & {alias.name for alias in node.names}
    elif isinstance(node, ast.ImportFrom):
        yield from POSIX_MODULES & {node.module}
        yield from {alias.name for alias in node.names} & {*POSIX_NAMES.get(node.module, "").split()}
    elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        yield from {node.attr} & {*POSIX_NAMES.get(node.value.id, "").split()}
    is_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
    for child in (
        [*getattr(node, "decorator_list", ()), node.args] if is_function else ast.iter_child_nodes(node)
    ):
        yield from posix_at_import(child)


def test_the_search_finds_a_decorator_and_spares_a_body():
    source = "import fcntl\n@cases([os.killpg])\ndef test(end=signal.SIGKILL):\n    os.fork()"
    assert [*posix_at_import(ast.parse(source))] == ["fcntl", "killpg", "SIGKILL"]


def test_no_module_needs_posix_to_be_imported():
    paths = [
        path for folder in ("fwsim", "mosaik_adapter", "tests") for path in (ROOT / folder).rglob("*.py")
    ]
    found = [
        (path.name, name)
        for path in paths
        if path.name not in PROGRAMS
        for name in posix_at_import(ast.parse(path.read_bytes()))
    ]
    assert not found
