// Moves a subproblem's LP solution towards the optimum, by the primal-dual hybrid gradient method
// (Chambolle and Pock) with reflection and Halpern's anchor (Lu and Yang). It needs no
// factorisation, and starts from any point. No proof rests on it: see pricing.hpp.
#pragma once

#include <cmath>

#include "general/exact/lp_matrix.hpp"

namespace cvsap::flow {

class PrimalDual : LpMatrix {
public:
    PrimalDual(const FlowModel &model, double scale)
        : LpMatrix(model), scale_(scale), trial_(model.width) {}

    // Returns an estimate of the LP's value.
    double run(Subproblem &subproblem, int steps, const Limit &limit) {
        constexpr int kWakingSteps = 6;
        list_entries(subproblem);
        choose_step_sizes(subproblem, scale_ * subproblem.balance);
        load(subproblem);
        for (int step = 1; step < steps; ++step) {
            const float share = step / (step + 1.f);
            const bool is_waking = (step - 1) % kWakingSteps == 0;
            advance(subproblem, {2 * share, -share, 1 - share}, is_waking);
            if (is_waking && limit.reached()) break;
        }
        advance(subproblem, {1, 0, 0}, false);
        for (size_t index = 0; index < subproblem.columns.size(); ++index)
            subproblem.columns[index].value = variables_[index].value;
        for (size_t index = subproblem.columns.size(); index < variables_.size(); ++index)
            subproblem.in_use[variables_[index].member] = variables_[index].value;
        for (size_t row = 0; row < subproblem.rows.size(); ++row)
            subproblem.rows[row].dual = dual_[row];
        rebalance(subproblem);
        return lagrangian(subproblem);
    }

private:
    // The next point, from the result of a plain step, the present point and the first one.
    struct Blend {
        float stepped, present, anchor;
    };
    // It is nearer to the optimum than the cost of the solution, which is not quite feasible.
    double lagrangian(const Subproblem &subproblem) const {
        double total = 0;
        for (size_t row = 0; row < dual_.size(); ++row) total += dual_[row] * least_[row];
        for (const Variable &variable : variables_) {
            if (variable.value == 0) continue;
            double slope = variable.cost;
            for (int at = variable.first_entry; at < variable.last_entry; ++at)
                slope -= entries_[at].coefficient * dual_[entries_[at].row];
            total += slope * variable.value;
            if (variable.hub == kNone) continue;
            const Block *to = &subproblem.potential[model_.first_block(variable.hub)];
            if (!variable.flow) {
                const int commodity = model_.commodity[variable.member];
                total += variable.value * model_.supply[variable.member] *
                         to[commodity / kLanes].lanes[commodity % kLanes];
                continue;
            }
            const Block *from = &subproblem.potential[model_.first_block(variable.member)];
            Lanes gain{};
            for (int at = 0; at < model_.width; ++at)
                gain += (from[at].lanes - to[at].lanes) * variable.flow[at].lanes;
            total -= sum_of(gain);
        }
        return total;
    }

    // The method does best when the primal and the dual side move equally far.
    void rebalance(Subproblem &subproblem) const {
        const auto squared = [&](const Block *one, const Block *other) {
            Lanes sum{};
            for (int at = 0; at < model_.width; ++at)
                sum += (one[at].lanes - other[at].lanes) * (one[at].lanes - other[at].lanes);
            return sum_of(sum);
        };
        double primal = 1e-30, dual = 1e-30;
        for (const Variable &variable : variables_) {
            primal += std::pow(variable.value - variable.anchor, 2) / variable.step;
            if (variable.flow && !variable.is_empty)
                primal += squared(variable.flow, variable.flow_anchor) / variable.flow_step;
        }
        for (size_t row = 0; row < dual_.size(); ++row)
            dual += std::pow(dual_[row] - dual_anchor_[row], 2) / dual_step_[row];
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            const size_t at = model_.first_block(site);
            dual +=
                squared(&subproblem.potential[at], &potential_anchor_[at]) / potential_step_[site];
        }

        constexpr double kHaste = 0.1;
        constexpr double kLowest = 0.1;
        constexpr double kHighest = 4;
        const double change = std::pow(std::clamp(dual / primal, 0.01, 100.0), kHaste);
        if (std::isfinite(change))
            subproblem.balance = std::clamp(subproblem.balance * change, kLowest, kHighest);
    }

    void load(Subproblem &subproblem) {
        dual_.clear();
        least_.clear();
        for (const Row &row : subproblem.rows)
            dual_.push_back(row.dual), least_.push_back(row.constraint->least);
        dual_anchor_ = dual_;
        shortfall_ = least_;
        potential_anchor_ = subproblem.potential;
        surplus_.assign(subproblem.potential.size(), Block{});
        flow_anchors_.clear();
        for (const Column &column : subproblem.columns)
            flow_anchors_.insert(flow_anchors_.end(), column.flow.begin(), column.flow.end());
        Block *anchor = flow_anchors_.data();
        for (size_t index = 0; index < subproblem.columns.size(); ++index) {
            Column &column = subproblem.columns[index];
            if (column.flow.empty()) continue;
            variables_[index].flow = column.flow.data();
            variables_[index].flow_anchor = anchor;
            variables_[index].is_empty = column.value == 0;
            anchor += model_.width;
        }
    }

    CVSAP_VECTORISED void advance(Subproblem &subproblem, const Blend blend, bool is_waking) {
        Block *const potential = subproblem.potential.data();
        if (is_waking) {
            awake_.resize(variables_.size());
            std::iota(awake_.begin(), awake_.end(), 0);
        }
        size_t kept = 0;
        for (int index : awake_) {
            Variable &variable = variables_[index];
            const Entry *first = entries_.data() + variable.first_entry;
            const Entry *last = entries_.data() + variable.last_entry;
            float slope = variable.cost;
            for (const Entry *at = first; at < last; ++at)
                slope -= at->coefficient * dual_[at->row];
            float next;
            if (variable.flow) {
                next = advance_flows(variable, slope, potential, blend);
            } else if (variable.hub == kNone) {
                next = std::clamp(variable.value - variable.step * slope, variable.lowest, 1.f);
            } else {
                const int commodity = model_.commodity[variable.member], lane = commodity % kLanes;
                const size_t block = model_.first_block(variable.hub) + commodity / kLanes;
                const float supply = model_.supply[variable.member];
                slope += supply * potential[block].lanes[lane];
                next = std::clamp(variable.value - variable.step * slope, 0.f, 1.f);
                surplus_[block].lanes[lane] += supply * (2 * next - variable.value);
            }
            if (const float reflected = 2 * next - variable.value; reflected != 0)
                for (const Entry *at = first; at < last; ++at)
                    shortfall_[at->row] -= at->coefficient * reflected;
            variable.value = blend.stepped * next + blend.present * variable.value +
                             blend.anchor * variable.anchor;
            awake_[kept] = index;
            kept += variable.value != 0 || variable.anchor != 0;
        }
        awake_.resize(kept);
        for (int row = 0; row < int(dual_.size()); ++row) {
            float next = dual_[row] + dual_step_[row] * shortfall_[row];
            if (row >= network_.root) next = std::max(next, 0.f);
            dual_[row] = blend.stepped * next + blend.present * dual_[row] +
                         blend.anchor * dual_anchor_[row];
            shortfall_[row] = least_[row];
        }
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            if (subproblem.use[site] == Use::kClosed) continue;
            const float step = potential_step_[site];
            for (size_t at = model_.first_block(site), end = at + model_.width; at < end; ++at) {
                const Lanes present = potential[at].lanes,
                            next = present + step * surplus_[at].lanes;
                potential[at].lanes = blend.stepped * (next > 0 ? next : 0) +
                                      blend.present * present +
                                      blend.anchor * potential_anchor_[at].lanes;
                surplus_[at].lanes = Lanes{};
            }
        }
    }

    // Steps a site's column and its flows, and projects them on 0 <= flow <= column <= 1.
    float advance_flows(Variable &variable, float slope, const Block *potential,
                        const Blend blend) {
        const int width = model_.width;
        const size_t tail = model_.first_block(variable.member),
                     head = model_.first_block(variable.hub);
        const Block *from = potential + tail, *to = potential + head;
        if (variable.is_empty) {
            Lanes gain{};
            for (int at = 0; at < width; ++at) {
                const Lanes drop = from[at].lanes - to[at].lanes;
                gain += drop > 0 ? drop : 0;
            }
            if (sum_of(gain) <= slope) return 0;
            variable.is_empty = false;
        }
        Block *const flow = variable.flow, *const trial = trial_.data();
        const float flow_step = variable.flow_step, pull = variable.step / flow_step;
        const float alone = variable.value - variable.step * slope;
        for (int at = 0; at < width; ++at)
            trial[at].lanes = flow[at].lanes + flow_step * (from[at].lanes - to[at].lanes);
        // Newton's method: the flows above the column pull it up. It ends once they stay the same.
        float next = std::max(variable.value, 0.f);
        for (float count_before = -1;;) {
            Lanes sums{}, counts{};
            for (int at = 0; at < width; ++at) {
                const auto is_above = trial[at].lanes > next;
                sums += is_above ? trial[at].lanes : 0;
                counts += is_above ? Lanes{} + 1 : 0;
            }
            const float count = sum_of(counts);
            if (count_before >= 0 && count == count_before) break;
            const float guess =
                std::clamp((alone + pull * sum_of(sums)) / (1 + pull * count), 0.f, 1.f);
            const bool is_close =
                std::abs(guess - next) < 1e-5f || (count_before >= 0 && guess < next);
            next = guess;
            count_before = count;
            if (is_close) break;
        }
        Block *const leaving = surplus_.data() + tail, *const entering = surplus_.data() + head;
        const Block *const anchor = variable.flow_anchor;
        for (int at = 0; at < width; ++at) {
            Lanes stepped = trial[at].lanes > 0 ? trial[at].lanes : 0;
            stepped = stepped < next ? stepped : next;
            const Lanes present = flow[at].lanes, reflected = stepped + stepped - present;
            leaving[at].lanes -= reflected;
            entering[at].lanes += reflected;
            flow[at].lanes =
                blend.stepped * stepped + blend.present * present + blend.anchor * anchor[at].lanes;
        }
        return next;
    }

    const double scale_;

    Ints awake_;  // The others have been 0 all along, and are looked at only now and then.
    Floats dual_, dual_anchor_, least_, shortfall_;
    Blocks potential_anchor_, surplus_, flow_anchors_, trial_;
};

}  // namespace cvsap::flow
