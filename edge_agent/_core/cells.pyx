"""Splits CSV text into columns of numbers and columns of repeated words, in one pass."""

from array import array

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcmp

cdef enum:
    EXACT_DIGITS = 15  # up to here, digits / 10**k is the correctly rounded value
    MAX_NUMBER_CHARS = 40
    QUOTE = 34
    NEWLINE = 10
    SPACE = 32

cdef double[EXACT_DIGITS + 1] POWERS = [10.0**k for k in range(EXACT_DIGITS + 1)]


cdef inline bint parse_number(const char* text, Py_ssize_t size, char decimal, double* value) except -1:
    cdef uint64_t digits = 0
    cdef Py_ssize_t i, point = -1
    for i in range(size):
        if c"0" <= text[i] <= c"9":
            digits = 10 * digits + <uint64_t>(text[i] - c"0")
        elif text[i] == decimal and point < 0 and size > 1:
            point = i
        else:
            return parse_long_number(text, size, decimal, value)
    if size > EXACT_DIGITS:
        return parse_long_number(text, size, decimal, value)
    value[0] = <double>digits / POWERS[size - 1 - point if point >= 0 else 0]
    return True


cdef bint parse_long_number(const char* text, Py_ssize_t size, char decimal, double* value) except -1:
    cdef char[MAX_NUMBER_CHARS + 1] copy
    cdef char* end
    cdef Py_ssize_t i
    if size > MAX_NUMBER_CHARS or not c"0" <= text[0] <= c"9":
        return False
    for i in range(size):
        if text[i] == c"." and decimal != c".":
            return False
        copy[i] = c"." if text[i] == decimal else text[i]
    copy[size] = 0
    value[0] = PyOS_string_to_double(copy, &end, NULL)
    return end == &copy[size]


cdef class Words:
    """Numbers the distinct cells of a column. 0 is the empty cell."""

    cdef dict codes
    cdef list words
    cdef const char* last
    cdef Py_ssize_t last_size, last_code

    def __init__(self):
        self.codes = {b"": 0}
        self.words = [b""]

    cdef Py_ssize_t code(self, const char* text, Py_ssize_t size) except -1:
        cdef bytes word
        if size == self.last_size and not memcmp(text, self.last, size):
            return self.last_code
        self.last, self.last_size = text, size
        if self.last_code + 1 < len(self.words):  # meters and times tend to come round in the same order
            word = <bytes>self.words[self.last_code + 1]
            if size == len(word) and not memcmp(text, <const char*>word, size):
                self.last_code += 1
                return self.last_code
        word = text[:size]
        self.last_code = self.codes.setdefault(word, len(self.words))
        if self.last_code == len(self.words):
            self.words.append(word)
        return self.last_code

    cdef list texts(self):
        cdef bytes word
        return [word.decode().replace('""', '"') for word in self.words]


def count_lines(bytes data):
    """The number of line feeds, found several times faster than by bytes.count."""
    cdef const char* at = data
    cdef const char* end = at + len(data)
    cdef Py_ssize_t lines = 0
    while True:
        at = <const char*>memchr(at, NEWLINE, end - at)
        if at == NULL:
            return lines
        at += 1
        lines += 1


def scan(bytes data, char delimiter, char decimal, list number_columns, list word_columns, Py_ssize_t max_cell_bytes):
    """Read all rows. `data` is UTF-8, and its lines end in a line feed. cells.pyi has the result."""
    cdef const char* text = data
    cdef Py_ssize_t size = len(data), at = 0, row = 0, column, first, last, point
    cdef uint64_t digits
    cdef Py_ssize_t most_rows = count_lines(data) + 1, columns = max(number_columns + word_columns) + 1
    cdef Py_ssize_t[::1] as_number = np.full(columns, -1, np.intp), as_word = np.full(columns, -1, np.intp)
    as_number.base[number_columns], as_word.base[word_columns] = range(len(number_columns)), range(len(word_columns))
    cdef double[:, ::1] numbers = np.full((most_rows, len(number_columns)), NAN)
    cdef Py_ssize_t[:, ::1] codes = np.zeros((len(word_columns), most_rows), np.intp)
    cdef Py_ssize_t[::1] starts = np.zeros(most_rows, np.intp), widths = np.zeros(most_rows, np.intp)
    cdef list words = [Words() for _ in word_columns]
    cdef Words odd = Words()
    odd_cells = array("q")

    while at < size:
        starts[row], column = at, 0
        while True:  # the bytes object's closing NUL makes text[size] safe to read
            if column < columns and as_number[column] >= 0:  # most cells are a plain number, and need one look only
                last, point, digits = at, -1, 0
                while True:
                    if c"0" <= text[last] <= c"9":
                        digits = 10 * digits + <uint64_t>(text[last] - c"0")
                    elif text[last] == decimal and point < 0 and decimal != delimiter:
                        point = last
                    else:
                        break
                    last += 1
                if 1 < last - at <= EXACT_DIGITS and text[last] == delimiter:
                    numbers[row, as_number[column]] = <double>digits / POWERS[last - 1 - point if point >= 0 else 0]
                    at, column = last + 1, column + 1
                    widths[row] = column
                    continue
            while text[at] == SPACE:
                at += 1
            first, last = at, -1
            if text[at] == QUOTE:
                first = at = at + 1
                while at < size and (text[at] != QUOTE or text[at + 1] == QUOTE):
                    at += 1 + (text[at] == QUOTE)
                if at == size:
                    raise EOFError(first)
                last = at
            while at < size and text[at] != delimiter and text[at] != NEWLINE:
                at += 1
            if last < 0:
                last = at
            while last > first and text[last - 1] == SPACE:
                last -= 1
            if last - first > max_cell_bytes:
                raise OverflowError(first)
            if last > first:
                widths[row] = column + 1
                if column < columns and as_word[column] >= 0:
                    codes[as_word[column], row] = (<Words>words[as_word[column]]).code(text + first, last - first)
                elif column < columns and as_number[column] >= 0:
                    if not parse_number(text + first, last - first, decimal, &numbers[row, as_number[column]]):
                        odd_cells.extend((row, as_number[column], odd.code(text + first, last - first)))
            at += 1
            column += 1
            if at > size or text[at - 1] == NEWLINE:
                break
        row += 1

    return (
        starts.base[:row],
        widths.base[:row],
        numbers.base[:row],
        [((<Words>words[column]).texts(), codes.base[column, :row]) for column in range(len(words))],
        odd.texts(),
        np.array(odd_cells, np.intp).reshape(-1, 3),
    )
