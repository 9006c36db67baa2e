// A subproblem's LP as a sparse matrix, with the step sizes that a first-order method may take on
// it.
#pragma once

#include <cmath>

#include "general/exact/flow_model.hpp"

namespace cvsap::flow {

// The flows are not in the matrix: each hangs on its column.
class LpMatrix {
protected:
    explicit LpMatrix(const FlowModel &model) : model_(model), network_(model.network) {}

    struct Entry {
        int row;
        float coefficient;
    };
    // The columns, and then the sites that are not closed.
    struct Variable {
        int member, hub;
        float cost, lowest, value, anchor = value, step = 0, flow_step = 0;
        int first_entry = 0, last_entry = 0;
        Block *flow = nullptr, *flow_anchor = nullptr;
        bool is_empty = false;
    };

    void list_entries(const Subproblem &subproblem) {
        variables_.clear();
        Ints members, hubs, variable_of(network_.member_count(), kNone);
        std::vector<Ints> crossing(model_.has_limited_links ? network_.pool_capacity.size() : 0);
        for (const Column &column : subproblem.columns) {
            for (int arc : column.path) crossing[network_.pool[arc]].push_back(variables_.size());
            variables_.push_back({column.member, column.hub, float(column.cost), 0, column.value});
            members.push_back(column.member);
            hubs.push_back(column.hub);
        }
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            if (subproblem.use[site] == Use::kClosed) continue;
            variable_of[site] = variables_.size();
            const float lowest = subproblem.use[site] == Use::kOpen;
            variables_.push_back(
                {site, kNone, float(network_.cost[site]), lowest, subproblem.in_use[site]});
        }
        const Groups from(network_.member_count(), members), to(network_.member_count(), hubs);
        Ints owners, last_row(network_.member_count(), kNone);
        std::vector<Entry> found;
        for (int row = 0; row < int(subproblem.rows.size()); ++row) {
            const Constraint &constraint = *subproblem.rows[row].constraint;
            const auto add = [&](int variable, float coefficient) {
                owners.push_back(variable);
                found.push_back({row, coefficient});
            };
            for (int member : constraint.set) last_row[member] = row;
            for (int member : constraint.set)
                for (int column : from[member])
                    if (last_row[hubs[column]] != row) add(column, 1);
            if (constraint.pool != kNone) {
                for (int column : crossing[constraint.pool])
                    if (constraint.hub == kNone || constraint.hub == hubs[column])
                        add(column, constraint.sign);
            } else if (constraint.hub != kNone) {
                for (int column : to[constraint.hub]) add(column, constraint.sign);
            }
            for (const Term &term : constraint.terms)
                if (variable_of[term.site] != kNone) add(variable_of[term.site], term.coefficient);
        }
        const Groups owned(variables_.size(), owners);
        entries_.clear();
        for (size_t index = 0; index < variables_.size(); ++index) {
            variables_[index].first_entry = entries_.size();
            for (int entry : owned[index]) entries_.push_back(found[entry]);
            variables_[index].last_entry = entries_.size();
        }
    }

    // Pock and Chambolle's diagonal steps converge for any positive weights of the rows and the
    // columns. A weight should be about as large as the change that is still to come.
    void choose_step_sizes(const Subproblem &subproblem, double scale) {
        constexpr float kFlowWeight = 0.12;
        constexpr float kRowWeight = 0.4;
        constexpr float kCutWeight = 0.2;
        constexpr float kLeastWeight = 0.2;
        const float flow_weight = scale * kFlowWeight;
        Floats weights;
        for (const Row &row : subproblem.rows)
            weights.push_back(scale * (row.is_lasting ? kRowWeight : kCutWeight));
        dual_step_.assign(subproblem.rows.size(), kLeastWeight);
        potential_step_.assign(network_.member_count(), kLeastWeight);
        Floats fed(network_.member_count(), 0);
        for (Variable &variable : variables_) {
            const float weight = kLeastWeight + variable.value;
            float total = 0;
            for (int at = variable.first_entry; at < variable.last_entry; ++at) {
                const auto [row, coefficient] = entries_[at];
                total += weights[row] * std::abs(coefficient);
                dual_step_[row] += weight * std::abs(coefficient);
            }
            if (variable.member < network_.terminal_count) {
                total += flow_weight * model_.supply[variable.member];
                fed[variable.hub] = std::max(fed[variable.hub], weight);
            } else if (variable.hub != kNone) {
                potential_step_[variable.member] += weight;
                potential_step_[variable.hub] += weight;
                variable.flow_step = weight / (2 * flow_weight);
            }
            variable.step = weight / total;
        }
        for (size_t row = 0; row < weights.size(); ++row)
            dual_step_[row] = weights[row] / dual_step_[row];
        for (int site = network_.terminal_count; site < network_.root; ++site)
            potential_step_[site] = flow_weight / (potential_step_[site] + fed[site]);
    }

    const FlowModel &model_;
    const Network &network_;
    std::vector<Variable> variables_;
    std::vector<Entry> entries_;
    Floats dual_step_, potential_step_;
};

}  // namespace cvsap::flow
