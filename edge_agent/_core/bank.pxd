from edge_agent._core.kernels cimport ea_kernels


cdef extern from "bank.h" nogil:
    ctypedef struct ea_family:
        size_t first, count
        int outage, meter
        double entry, exit, cost, most, memory, unrest, wander, gain

    ctypedef struct ea_tuning:
        double misfit, tail_dof, first_size, off_energy, absurd, steady_frames, tracking, rough_entry, rough_cost

    ctypedef struct ea_link:
        pass

    ctypedef struct ea_bank:
        size_t meters, links, signatures, modes, stride, families, hypotheses
        ea_tuning tuning
        const ea_family *family
        const ea_link *link
        const float *shapes
        const double *gains
        const double *norms
        const double *units
        const double *noise
        const double *sharpness
        const double *buses
        double *mean
        double *previous
        double *offsets
        double *beliefs
        double *sizes
        double *ages
        double *levels
        double *deviations
        double *work

    double ea_bank_step(const ea_kernels *kernel, ea_bank *bank, double slack)


cdef class Bank:
    cdef ea_bank c
    cdef ea_family[8] families
    cdef const Py_ssize_t[::1] members
    cdef Py_ssize_t owned
    cdef readonly double log_odds
    cdef dict arrays
    cdef double *keep(self, str name, array, Py_ssize_t size) except NULL
    cdef double step(self, const double *levels, double slack, float *clean, float *deviations) noexcept nogil
