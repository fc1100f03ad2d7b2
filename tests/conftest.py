import asyncio
import os

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Fails an async test that leaves a task of its own running."""
    test = getattr(item, "obj", None)
    if asyncio.iscoroutinefunction(test):

        async def checked(*args, **kwargs):
            before = asyncio.all_tasks()
            await test(*args, **kwargs)
            ours = {
                task
                for task in asyncio.all_tasks() - before
                if "/trimtab/" in task.get_coro().cr_code.co_filename.replace("\\", "/")
            }
            assert not ours, f"leaked tasks: {ours}"

        item.obj = checked
    return (yield)
