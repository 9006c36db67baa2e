// The dual simplex method with steepest edges (Forrest and Goldfarb), for an LP whose columns lie
// between 0 and 1 and whose rows come and go. No proof rests on its arithmetic: see `prove`.
#pragma once

#include "steiner/branch_and_cut/factors.hpp"
#include "steiner/dual_ascent.hpp"

namespace cvsap::steiner {

struct Row {
    Terms terms;
    double lowest, highest;
    int name = kNone;  // A row with a name lasts.
    int idle = 0;
};

// The variables are the columns and then the sums of the rows.
class Simplex {
public:
    enum class State { kOptimal, kOpen, kInfeasible, kStuck };

    // Ties are broken by adding up to `noise` to each cost.
    Simplex(const Reals &costs, double noise, Random &random)
        : true_costs_(costs), width_(costs.size()), columns_(width_) {
        tolerance_ = std::max(noise * 1e-3, 1e-14 * *std::max_element(costs.begin(), costs.end()));
        for (double cost : costs) variables_.push_back({cost + noise * random.unit(), 0, 1});
    }

    void add(Row row) {
        for (const Term &term : row.terms) columns_[term.index].push_back({height(), term.value});
        variables_.push_back({0, row.lowest, row.highest});
        variables_.back().place = height();
        basis_.push_back({width_ + height()});
        rows_.push_back(std::move(row));
        is_stale_ = true;
    }

    void forbid(int column) {
        variables_[column].highest = variables_[column].value = 0;
        is_stale_ = true;
    }
    bool allows(int column) const { return variables_[column].highest > 0; }

    // Gives each row with a name the range at that index.
    void set_ranges(const Flags &lowest, const Flags &highest) {
        for (int at = 0; at < height(); ++at) {
            Row &row = rows_[at];
            if (row.name == kNone) continue;
            Variable &sum = variables_[width_ + at];
            sum.lowest = row.lowest = lowest[row.name];
            sum.highest = row.highest = highest[row.name];
            sum.value = sum.reduced < 0 ? sum.highest : sum.lowest;
        }
        is_stale_ = true;
    }

    // Drops the rows that had no price for some calls, and the entries of forbidden columns.
    void tidy(int most_idle) {
        Ints renamed(variables_.size(), kNone);
        std::iota(renamed.begin(), renamed.begin() + width_, 0);
        for (Terms &column : columns_) column.clear();
        int count = 0;
        for (int at = 0; at < height(); ++at) {
            Row row = std::move(rows_[at]);
            row.idle = variables_[width_ + at].place == kNone ? 0 : row.idle + 1;
            if (row.idle > most_idle && row.name == kNone) continue;
            const auto is_gone = [&](const Term &term) {
                return !allows(term.index) && variables_[term.index].place == kNone;
            };
            row.terms.erase(std::remove_if(row.terms.begin(), row.terms.end(), is_gone),
                            row.terms.end());
            for (const Term &term : row.terms) columns_[term.index].push_back({count, term.value});
            variables_[renamed[width_ + at] = width_ + count] = variables_[width_ + at];
            rows_[count++] = std::move(row);
        }
        rows_.resize(count), variables_.resize(width_ + count);
        count = 0;
        for (Basic basic : basis_) {
            if ((basic.variable = renamed[basic.variable]) == kNone) continue;
            variables_[basic.variable].place = count;
            basis_[count++] = basic;
        }
        basis_.resize(count);
        is_stale_ = true;
    }

    State run(int steps, const Limit &limit) {
        constexpr int kMostReplacements = 60;
        for (int step = 0; step < steps; ++step) {
            if (is_stale_ || factors_.replacements() >= kMostReplacements) {
                if (!refresh()) return State::kStuck;
                if (limit.reached()) break;
            }
            const int place = choose_leaving();
            if (place == kNone) return State::kOptimal;
            if (const State state = pivot(place); state != State::kOpen) {
                if (factors_.replacements() == 0) return state;
                is_stale_ = true;
            }
        }
        return State::kOpen;
    }

    Reals values() const {
        Reals found(width_);
        for (int column = 0; column < width_; ++column) {
            const Variable &variable = variables_[column];
            const double value =
                variable.place == kNone ? variable.value : basis_[variable.place].value;
            found[column] = value < kFeasible ? 0 : std::min(value, 1.0);
        }
        return found;
    }

    // The Lagrangian bound of the rows' present prices, which holds whatever they are. The prices
    // are put on a binary grid and all coefficients are whole, so that the sums are exact. After
    // `kInfeasible`, the prices can go `beyond` in the direction that nothing blocked.
    Dual prove(double beyond) const {
        Reals prices(height());
        for (int at = 0; at < height(); ++at)
            prices[at] =
                variables_[width_ + at].reduced + (beyond ? ray_sign_ * beyond * prices_[at] : 0);
        std::vector<long double> reduced(true_costs_.begin(), true_costs_.end());
        long double bound = 0, size = 1;
        for (int at = 0; at < height(); ++at)
            size += std::abs(prices[at]) * (rows_[at].terms.size() + 1);
        if (!(size < 1e30)) return {0, true_costs_};
        const int grid = std::min(60 - std::ilogb(size), 24);
        for (int at = 0; at < height(); ++at) {
            const Row &row = rows_[at];
            const long double price = std::ldexp(std::trunc(std::ldexp(prices[at], grid)), -grid);
            if (price == 0) continue;
            bound += price * (price > 0 ? row.lowest : row.highest);
            for (const Term &term : row.terms) reduced[term.index] -= price * term.value;
        }
        Dual dual{0, Reals(width_, kInfinity)};
        for (int column = 0; column < width_; ++column) {
            if (!allows(column)) continue;
            bound += std::min(reduced[column], 0.0L);
            dual.reduced[column] = std::max(reduced[column], 0.0L);
        }
        dual.bound = bound;
        return dual;
    }

    int height() const { return rows_.size(); }

private:
    static constexpr double kFeasible = 1e-7, kLeastPivot = 1e-6;
    struct Variable {
        double cost, lowest, highest, value = 0, reduced = 0;
        int place = kNone;
    };
    struct Basic {
        int variable;
        double weight = 1, value = 0, lowest = 0, highest = 0;
    };

    template <class Visit>
    void for_entries(int variable, Visit visit) const {
        if (variable >= width_) return visit(variable - width_, -1.0);
        for (const Term &term : columns_[variable]) visit(term.index, term.value);
    }

    bool refresh() {
        factors_.reset(height());
        for (int place = 0; place < height(); ++place)
            for_entries(basis_[place].variable,
                        [&](int row, double value) { factors_.set(row, place, value); });
        if (!factors_.factorise()) return false;
        input_.resize(height());
        for (int place = 0; place < height(); ++place)
            input_[place] = variables_[basis_[place].variable].cost;
        factors_.solve_transposed(input_, prices_);
        price_row();
        for (int index = 0; index < int(variables_.size()); ++index) {
            Variable &variable = variables_[index];
            variable.reduced = variable.place == kNone ? variable.cost - row_[index] : 0;
            if (variable.place != kNone) continue;
            if (std::abs(variable.reduced) > 100 * tolerance_)
                variable.value = variable.reduced > 0 ? variable.lowest : variable.highest;
            if (variable.value != 0)
                for_entries(index,
                            [&](int row, double value) { input_[row] -= value * variable.value; });
        }
        factors_.solve(input_, column_);
        for (int place = 0; place < height(); ++place) {
            Basic &basic = basis_[place];
            basic.value = column_[place];
            basic.lowest = variables_[basic.variable].lowest;
            basic.highest = variables_[basic.variable].highest;
        }
        is_stale_ = false;
        return true;
    }

    void price_row() {
        row_.assign(variables_.size(), 0);
        for (int at = 0; at < height(); ++at) {
            const double price = prices_[at];
            if (std::abs(price) < 1e-12) continue;
            row_[width_ + at] = -price;
            for (const Term &term : rows_[at].terms) row_[term.index] += price * term.value;
        }
    }

    int choose_leaving() const {
        int best = kNone;
        double steepest = 0;
        for (int place = 0; place < height(); ++place) {
            const Basic &basic = basis_[place];
            const double excess = std::max(basic.lowest - basic.value, basic.value - basic.highest);
            if (excess > kFeasible && excess * excess > steepest * basic.weight)
                steepest = excess * excess / basic.weight, best = place;
        }
        return best;
    }

    // Harris's ratio test: the largest pivot among those that are nearly the first to block.
    int choose_entering(double sign) {
        double longest = kInfinity, largest = 0;
        touched_.clear(), blocking_.clear();
        for (int index = 0; index < int(row_.size()); ++index) {
            if (std::abs(row_[index]) < 1e-11 || variables_[index].place != kNone) continue;
            touched_.push_back(index);
            const Variable &variable = variables_[index];
            const double side = variable.value == variable.lowest ? 1 : -1,
                         rate = sign * side * row_[index];
            if (rate < kLeastPivot || variable.lowest == variable.highest) continue;
            const double room = std::max(side * variable.reduced, 0.0);
            if (room > longest * rate) continue;
            blocking_.push_back({index, room / rate});
            longest = std::min(longest, (room + tolerance_) / rate);
        }
        int best = kNone;
        for (const auto &[index, ratio] : blocking_)
            if (ratio <= longest && std::abs(row_[index]) > largest)
                largest = std::abs(row_[index]), best = index;
        return best;
    }

    State pivot(int place) {
        Basic &leaving = basis_[place];
        const double sign = leaving.value > leaving.highest ? 1 : -1;
        input_[place] = 1;
        factors_.solve_transposed(input_, prices_);
        price_row();
        const int index = choose_entering(sign);
        ray_sign_ = sign;
        if (index == kNone) return State::kInfeasible;
        Variable &entering = variables_[index], &left = variables_[leaving.variable];
        for_entries(index, [&](int row, double value) { input_[row] = value; });
        factors_.solve(input_, column_);
        const double pivot = column_[place];
        if (std::abs(pivot - row_[index]) > 1e-6 * std::abs(pivot)) return State::kStuck;

        if (sign * entering.reduced / pivot < 0)
            entering.cost -= std::exchange(entering.reduced, 0);
        const double dual_step = entering.reduced / pivot;
        for (int other : touched_) variables_[other].reduced -= dual_step * row_[other];
        entering.reduced = 0, entering.place = place;
        left.reduced = -dual_step, left.place = kNone;
        left.value = sign > 0 ? left.highest : left.lowest;

        const double weight =
            std::inner_product(prices_.begin(), prices_.end(), prices_.begin(), 0.0);
        factors_.solve(prices_, overlap_);
        const double step = (leaving.value - left.value) / pivot;
        for (int at = 0; at < height(); ++at) {
            if (column_[at] == 0) continue;
            const double ratio = column_[at] / pivot;
            basis_[at].value -= step * column_[at];
            basis_[at].weight =
                std::max(basis_[at].weight + ratio * (ratio * weight - 2 * overlap_[at]), 1e-2);
        }
        leaving = {index, weight / (pivot * pivot), entering.value + step, entering.lowest,
                   entering.highest};
        factors_.replace(place, column_);
        return State::kOpen;
    }

    const Reals &true_costs_;
    int width_;
    double tolerance_, ray_sign_ = 0;
    std::vector<Terms> columns_;
    std::vector<Row> rows_;
    std::vector<Variable> variables_;
    std::vector<Basic> basis_;
    Factors factors_;
    bool is_stale_ = true;
    Reals input_, prices_, row_, column_, overlap_;
    Ints touched_;
    Terms blocking_;
};

}  // namespace cvsap::steiner
