# The C kernels that Cython calls; csrc/kernels.h says what each does. Call them as kernel.dot(n, x, y).

cdef extern from "kernels.h" nogil:
    enum: EA_ROW_FLOATS

    ctypedef struct ea_kernels:
        const char *name
        double dot(size_t n, const double *x, const double *y) noexcept nogil
        void axpy(size_t n, double a, const double *x, double *y) noexcept nogil
        void products_f32(size_t rows, size_t stride, const float *a, size_t count, const float *x,
                          float *y) noexcept nogil
        void subtract_rows_f32(size_t rows, size_t n, const float *a, const float *weights, float *y) noexcept nogil
        int add_spans_f32(size_t n, float **sums, const float **addends, const float *bounds) noexcept nogil
        void log(size_t n, const double *x, double *y) noexcept nogil
        size_t cholesky(size_t n, double *a, size_t stride) noexcept nogil
        void cholesky_update(size_t n, double *r, size_t stride, double *x) noexcept nogil
        void solve(size_t n, const double *r, size_t stride, double *x) noexcept nogil
        void exp(size_t n, const double *x, double *y) noexcept nogil

# The variant in use. Every module that cimports it shares this one variable.
cdef const ea_kernels *kernel
