"""How the kernels of `grid/compiled.py` are run. Only the first three modules work without numba.

| module | job |
|---|---|
| `source` | what a kernel is made from |
| `interpreted` | running it as plain Python |
| `programs` | making several calls as one |
| `frames`, `runner` | how those calls lie in memory, and going through them |
| `machine_code` | compiling a kernel, or loading it |
| `pipelines` | what numba does to compile it |
| `cache`, `fingerprint` | keeping the result on disk |
"""
