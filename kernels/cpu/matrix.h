// Small matrix products, with one matrix in each lane.
#pragma once

#include "simd.h"
#include "threads.h"

namespace rrc {
namespace {

// Products run in whole blocks, so every matrix has this many spare rows and columns.
constexpr int kPadding = 4;

struct Matrix {
    Floats* values;
    int rows, columns;
    Index row_step, column_step;

    Floats& at(int row, int column) const { return values[row * row_step + column * column_step]; }
    Matrix transposed() const { return {values, columns, rows, column_step, row_step}; }
    Matrix wide() const { return rows <= columns ? *this : transposed(); }
};

// An odd pitch keeps the rows from competing for the same cache sets.
Matrix scratch_matrix(Slot slot, int rows, int columns) {
    const int pitch = (columns + kPadding) | 1;
    return {scratch<Floats>(slot, Index(rows + kPadding) * pitch), rows, columns, pitch, 1};
}

// Adds the block of a·b whose first entry is (row, column).
template <int Rows, int Columns>
RRC_INLINE void multiply_block(const Matrix& a, const Matrix& b, int row, int column,
                               Floats (&block)[Rows][Columns]) {
    const Floats* left = &a.at(row, 0);
    const Floats* right = &b.at(0, column);
    for (int k = 0; k < a.columns; ++k) {
        Floats across[Columns];
        RRC_UNROLL
        for (int j = 0; j < Columns; ++j) across[j] = right[k * b.row_step + j * b.column_step];
        RRC_UNROLL
        for (int i = 0; i < Rows; ++i) {
            Floats down = left[k * a.column_step + i * a.row_step];
            RRC_KEEP_IN_REGISTER(down);
            RRC_UNROLL
            for (int j = 0; j < Columns; ++j) block[i][j] += down * across[j];
        }
    }
}

RRC_STEP void multiply(const Matrix a, const Matrix b, const Matrix product) {
    constexpr int kRows = 4, kColumns = kManyRegisters ? 4 : 3;
    for (int row = 0; row < a.rows; row += kRows) {
        for (int column = 0; column < b.columns; column += kColumns) {
            Floats block[kRows][kColumns] = {};
            multiply_block(a, b, row, column, block);
            RRC_UNROLL
            for (int i = 0; i < kRows; ++i) {
                RRC_UNROLL
                for (int j = 0; j < kColumns; ++j) product.at(row + i, column + j) = block[i][j];
            }
        }
    }
}

// A symmetric matrix is kept as its lower triangle, row after row.
constexpr Index triangle(int row) { return Index(row) * (row + 1) / 2; }

// scale·a·aᵀ. `lower` has room for triangle(a.rows + kPadding) entries.
RRC_STEP void gram_matrix(const Matrix a, Floats scale, Floats* lower) {
    constexpr int kRows = kManyRegisters ? 5 : 4, kColumns = kManyRegisters ? 5 : 3;
    // The columns are taken in parts, so that a block's own rows stay in the first-level cache.
    constexpr int kLongestPart = 12 * 1024 / (kRows * sizeof(Floats));
    const int length = ceil_div(a.columns, ceil_div(a.columns, kLongestPart));
    for (int first = 0; first < a.columns; first += length) {
        const Matrix part{&a.at(0, first), a.rows, min(length, a.columns - first), a.row_step,
                          a.column_step};
        for (int row = 0; row < a.rows; row += kRows) {
            for (int column = 0; column < min(row + kRows, a.rows); column += kColumns) {
                Floats block[kRows][kColumns] = {};
                multiply_block(part, part.transposed(), row, column, block);
                RRC_UNROLL
                for (int i = 0; i < kRows; ++i) {
                    RRC_UNROLL
                    for (int j = 0; j < kColumns; ++j) {
                        if (column + j > row + i) continue;
                        Floats& entry = lower[triangle(row + i) + column + j];
                        entry = scale * block[i][j] + (first ? entry : Floats{});
                    }
                }
            }
        }
    }
}

RRC_INLINE Floats dot(const Floats* a, const Floats* b, int count) {
    Floats sums[4] = {};
    int i = 0;
    for (; i + 4 <= count; i += 4) {
        RRC_UNROLL
        for (int k = 0; k < 4; ++k) sums[k] += a[i + k] * b[i + k];
    }
    for (; i < count; ++i) sums[0] += a[i] * b[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

}  // namespace
}  // namespace rrc
