// Small matrix products, with one matrix in each lane.
#pragma once

#include "simd.h"
#include "threads.h"

namespace rrc {
namespace {

constexpr int kBlockRows = 4;
constexpr int kBlockColumns = kManyRegisters ? 4 : 3;
// Products run in whole blocks, so every matrix has this many spare rows and columns.
constexpr int kPadding = 3;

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

using Block = Floats[kBlockRows][kBlockColumns];

// The block of a·b whose first entry is (row, column).
RRC_INLINE void multiply_block(const Matrix& a, const Matrix& b, int row, int column,
                               Block& block) {
    RRC_UNROLL
    for (int i = 0; i < kBlockRows; ++i) {
        RRC_UNROLL
        for (int j = 0; j < kBlockColumns; ++j) block[i][j] = Floats{};
    }
    const Floats* left = &a.at(row, 0);
    const Floats* right = &b.at(0, column);
    for (int k = 0; k < a.columns; ++k) {
        Floats across[kBlockColumns];
        RRC_UNROLL
        for (int j = 0; j < kBlockColumns; ++j)
            across[j] = right[k * b.row_step + j * b.column_step];
        RRC_UNROLL
        for (int i = 0; i < kBlockRows; ++i) {
            Floats down = left[k * a.column_step + i * a.row_step];
            RRC_KEEP_IN_REGISTER(down);
            RRC_UNROLL
            for (int j = 0; j < kBlockColumns; ++j) block[i][j] += down * across[j];
        }
    }
}

RRC_STEP void multiply(const Matrix a, const Matrix b, const Matrix product) {
    for (int row = 0; row < a.rows; row += kBlockRows) {
        for (int column = 0; column < b.columns; column += kBlockColumns) {
            Block block;
            multiply_block(a, b, row, column, block);
            RRC_UNROLL
            for (int i = 0; i < kBlockRows; ++i) {
                RRC_UNROLL
                for (int j = 0; j < kBlockColumns; ++j)
                    product.at(row + i, column + j) = block[i][j];
            }
        }
    }
}

// A symmetric matrix is kept as its lower triangle, row after row.
constexpr Index triangle(int row) { return Index(row) * (row + 1) / 2; }

// scale·a·aᵀ. `lower` has room for triangle(a.rows + kPadding) entries.
RRC_STEP void gram_matrix(const Matrix a, Floats scale, Floats* lower) {
    for (int row = 0; row < a.rows; row += kBlockRows) {
        for (int column = 0; column < min(row + kBlockRows, a.rows); column += kBlockColumns) {
            Block block;
            multiply_block(a, a.transposed(), row, column, block);
            RRC_UNROLL
            for (int i = 0; i < kBlockRows; ++i) {
                RRC_UNROLL
                for (int j = 0; j < kBlockColumns; ++j) {
                    if (column + j > row + i) continue;
                    lower[triangle(row + i) + column + j] = scale * block[i][j];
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
