# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: cpow=True, initializedcheck=False, auto_pickle=False, binding=False
"""All the compiled loops. As one module, they compile Cython's support code once."""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from cpython.ref cimport PyObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.math cimport INFINITY, M_PI, ceil, exp, fabs, log, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset

from .loops cimport *

cdef const Loops* _supported[2]
cdef int _n_supported = supported_loops(_supported)
cdef const Loops* loops = _supported[0]


def instruction_sets():
    """Name the builds of the loops that this CPU can run; the first is the default."""
    return [_supported[i].name.decode() for i in range(_n_supported)]


def use_instruction_set(name):
    """Switch to another build of the loops, so that tests can reach them all."""
    global loops
    loops = _supported[<int>instruction_sets().index(name)]


include "planes.pxi"
include "binning.pxi"
include "level.pxi"
include "measure.pxi"
include "spread.pxi"
include "refine.pxi"
include "polish.pxi"
include "merge.pxi"
include "islands.pxi"
include "peaks.pxi"
include "fits.pxi"
