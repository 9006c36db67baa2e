// Solves with a sparse square matrix whose columns are replaced one at a time: LU factors by
// Markowitz's rule, and then one elementary matrix for each replacement.
#pragma once

#include <cmath>
#include <utility>

#include "core/graph.hpp"

namespace cvsap::steiner {

struct Term {
    int index;
    double value;
};
using Terms = std::vector<Term>;

class Factors {
public:
    void reset(int size) {
        size_ = size;
        rows_.resize(size), columns_.resize(size);
        for (int at = 0; at < size; ++at) rows_[at].clear(), columns_[at].clear();
    }

    void set(int row, int column, double value) {
        rows_[row].push_back({column, value});
        columns_[column].push_back(row);
    }

    // Returns false if the matrix is singular.
    bool factorise() {
        pivots_.clear(), lower_.clear(), updates_.clear();
        done_.assign(size_, false);
        place_.assign(size_, kNone);
        count_.resize(size_);
        by_count_.resize(size_ + 1);
        for (Ints &columns : by_count_) columns.clear();
        lone_rows_.clear();
        least_ = 0;
        for (int at = 0; at < size_; ++at) {
            recount(at, columns_[at].size());
            if (rows_[at].size() == 1) lone_rows_.push_back(at);
        }
        for (int step = 0; step < size_; ++step) {
            const auto [row, column] = choose_pivot();
            if (row == kNone) return false;
            eliminate(row, column);
        }
        upper_columns_.resize(size_);
        for (Terms &terms : upper_columns_) terms.clear();
        for (int row = 0; row < size_; ++row)
            for (const Term &term : rows_[row])
                upper_columns_[term.index].push_back({row, term.value});
        return true;
    }

    // Finds x with Bx = b, and leaves b zero.
    void solve(Reals &b, Reals &x) const {
        for (const Step &step : lower_.steps)
            if (const double value = b[step.index]; std::abs(value) > kZero)
                for (int at = step.first; at < step.last; ++at)
                    b[lower_.terms[at].index] -= lower_.terms[at].value * value;
        x.assign(size_, 0);
        for (auto pivot = pivots_.rbegin(); pivot != pivots_.rend(); ++pivot) {
            const double rest = std::exchange(b[pivot->row], 0);
            if (std::abs(rest) <= kZero) continue;
            const double value = x[pivot->column] = rest * pivot->inverse;
            for (const Term &term : upper_columns_[pivot->column])
                b[term.index] -= term.value * value;
        }
        for (const Step &step : updates_.steps)
            if (const double value = x[step.index]; std::abs(value) > kZero)
                for (int at = step.first; at < step.last; ++at)
                    x[updates_.terms[at].index] -= updates_.terms[at].value * value;
    }

    // Finds y with yB = c, and leaves c zero.
    void solve_transposed(Reals &c, Reals &y) const {
        updates_.apply_transposed(c);
        y.assign(size_, 0);
        for (const Pivot &pivot : pivots_) {
            const double rest = std::exchange(c[pivot.column], 0);
            if (std::abs(rest) <= kZero) continue;
            const double value = y[pivot.row] = rest * pivot.inverse;
            for (const Term &term : rows_[pivot.row]) c[term.index] -= term.value * value;
        }
        lower_.apply_transposed(y);
    }

    // `solved` is what `solve` gives for the new column.
    void replace(int column, const Reals &solved) {
        const double inverse = 1 / solved[column];
        for (int at = 0; at < size_; ++at)
            if (std::abs(solved[at]) > kZero)
                updates_.terms.push_back({at, (solved[at] - (at == column)) * inverse});
        updates_.close(column);
    }

    int replacements() const { return updates_.steps.size(); }

private:
    static constexpr double kZero = 1e-12, kSteadyShare = 0.1;
    struct Pivot {
        int row, column;
        double inverse;
    };
    struct Step {
        int index, first, last;
    };
    // Each step subtracts multiples of one item of a vector from others.
    struct Steps {
        void clear() { steps.clear(), terms.clear(); }
        void close(int index) {
            const int first = steps.empty() ? 0 : steps.back().last;
            if (first < int(terms.size())) steps.push_back({index, first, int(terms.size())});
        }
        void apply_transposed(Reals &vector) const {
            for (auto step = steps.rbegin(); step != steps.rend(); ++step) {
                double sum = 0;
                for (int at = step->first; at < step->last; ++at)
                    sum += terms[at].value * vector[terms[at].index];
                vector[step->index] -= sum;
            }
        }
        std::vector<Step> steps;
        Terms terms;
    };

    void recount(int column, int count) {
        by_count_[count_[column] = count].push_back(column);
        least_ = std::min(least_, count);
    }

    Term &entry(int row, int column) {
        return *std::find_if(rows_[row].begin(), rows_[row].end(),
                             [&](const Term &term) { return term.index == column; });
    }

    std::pair<int, int> choose_pivot() {
        for (;; by_count_[least_].pop_back()) {
            while (by_count_[least_].empty()) ++least_;
            if (count_[by_count_[least_].back()] == least_) break;
        }
        for (; least_ > 1 && !lone_rows_.empty(); lone_rows_.pop_back()) {
            const int row = lone_rows_.back();
            if (!done_[row] && rows_[row].size() == 1 && std::abs(rows_[row][0].value) > 1e-3)
                return {row, rows_[row][0].index};
        }
        const int column = by_count_[least_].back();
        double largest = 1e-8;
        candidates_.clear();
        for (int row : columns_[column]) {
            if (done_[row]) continue;
            candidates_.push_back({row, std::abs(entry(row, column).value)});
            largest = std::max(largest, candidates_.back().value);
        }
        int best = kNone;
        for (const auto &[row, size] : candidates_)
            if (size >= kSteadyShare * largest &&
                (best == kNone || rows_[row].size() < rows_[best].size()))
                best = row;
        return {best, column};
    }

    double take(int row, int column) {
        Term &term = entry(row, column);
        const double value = term.value;
        term = rows_[row].back();
        rows_[row].pop_back();
        return value;
    }

    // What remains of the pivot's row is a row of U.
    void eliminate(int pivot_row, int column) {
        const double inverse = 1 / take(pivot_row, column);
        pivots_.push_back({pivot_row, column, inverse});
        done_[pivot_row] = true;
        count_[column] = kNone;
        const Terms &source = rows_[pivot_row];
        for (int row : columns_[column]) {
            if (done_[row]) continue;
            const double factor = take(row, column) * inverse;
            Terms &target = rows_[row];
            if (std::abs(factor) > kZero) {
                lower_.terms.push_back({row, factor});
                if (!source.empty()) subtract(source, factor, row);
            }
            if (target.size() == 1) lone_rows_.push_back(row);
        }
        lower_.close(pivot_row);
        for (const Term &term : source) recount(term.index, count_[term.index] - 1);
    }

    void subtract(const Terms &source, double factor, int row) {
        Terms &target = rows_[row];
        for (int at = 0; at < int(target.size()); ++at) place_[target[at].index] = at;
        for (const Term &term : source) {
            if (place_[term.index] != kNone) {
                target[place_[term.index]].value -= factor * term.value;
            } else {
                target.push_back({term.index, -factor * term.value});
                columns_[term.index].push_back(row);
                ++count_[term.index];
            }
        }
        for (const Term &term : target) place_[term.index] = kNone;
    }

    int size_ = 0, least_ = 0;
    std::vector<Terms> rows_, upper_columns_;
    std::vector<Ints> columns_, by_count_;
    Ints count_, place_, lone_rows_;
    std::vector<char> done_;
    Terms candidates_;
    std::vector<Pivot> pivots_;
    Steps lower_, updates_;
};

}  // namespace cvsap::steiner
