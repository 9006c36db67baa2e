// From any duals of a subproblem to a proof: a Lagrangian bound over all its pairs and paths.
// It also finds the columns that the LP lacks.
#pragma once

#include <optional>

#include "general/exact/fixing.hpp"

namespace cvsap::flow {

// With every row priced, each member picks its cheapest parent alone, or a site stays closed.
class Pricing : public ReducedCostFixing {
public:
    Pricing(const FlowModel &model, double scale)
        : ReducedCostFixing(model.network), model_(model), graph_(network_.graph), scale_(scale) {}

    // Each member's nearest hubs.
    void add_first_columns(Subproblem &subproblem) {
        evaluate(subproblem, kInfinity);
        renew_columns(subproblem);
    }

    // No tree of the subproblem costs less. A column is wanted if it has no more slack than given.
    double evaluate(Subproblem &subproblem, double wanted_slack = 0) {
        wanted_slack_ = wanted_slack;
        if (!subproblem.is_finite()) subproblem.forget_solution();
        price_rows(subproblem);
        offers_.clear();
        wanted_.assign(network_.root, {});
        slack_.assign(subproblem.columns.size(), kInfinity);
        best_.assign(network_.root, kInfinity);
        Ints hubs;
        for (const Column &column : subproblem.columns) hubs.push_back(column.hub);
        const Groups columns_to(network_.member_count(), hubs);
        first_offer_.assign(network_.member_count() + 1, 0);
        for (int hub = network_.terminal_count; hub <= network_.root; ++hub) {
            if (subproblem.use[hub] != Use::kClosed) price_hub(subproblem, hub, columns_to[hub]);
            first_offer_[hub + 1] = offers_.size();
        }
        bound_ = constant_;
        for (int member = 0; member < network_.root; ++member) bound_ += chosen(subproblem, member);
        // Far more than double precision can have lost on sums of this size.
        if (bound_ < kInfinity) bound_ -= 1e-12 * (magnitude_ + std::abs(bound_));
        return bound_;
    }

    // After `evaluate`. Swaps the columns that have long been of no use for those that would help.
    void renew_columns(Subproblem &subproblem) {
        constexpr int kPatience = 2;
        for (size_t index = 0; index < subproblem.columns.size(); ++index) {
            Column &column = subproblem.columns[index];
            const bool is_idle = column.value == 0 && slack_[index] > kFar * scale_;
            column.idle_rounds = is_idle ? column.idle_rounds + 1 : 0;
        }
        for (auto &wanted : wanted_)
            for (auto &[slack, column] : wanted) {
                if (network_.is_site(column.member)) column.flow.assign(model_.width, Block{});
                subproblem.columns.push_back(std::move(column));
            }
        erase_where(subproblem.columns, [&](const Column &column) {
            return column.idle_rounds > kPatience || !subproblem.allows(column);
        });
    }

private:
    static constexpr size_t kWantedAtOnce = 4;
    // A slack, as a share of the scale, from which a column is of no present interest.
    static constexpr double kFar = 0.05;
    void price_rows(const Subproblem &subproblem) {
        const int count = network_.member_count();
        constant_ = magnitude_ = 0;
        own_price_ = network_.cost;
        child_price_.assign(count, 0);
        rows_at_.resize(count);
        for (Ints &rows : rows_at_) rows.clear();
        weight_ = graph_.weight;
        has_tolls_ = false;
        // The equations for parents need no price, since the members' choices respect them.
        for (size_t index = network_.root; index < subproblem.rows.size(); ++index) {
            const Constraint &constraint = *subproblem.rows[index].constraint;
            const double dual = subproblem.rows[index].dual;
            if (!(dual > 0)) continue;
            constant_ += dual * constraint.least;
            magnitude_ += dual * (1 + std::abs(constraint.least));
            for (const Term &term : constraint.terms)
                own_price_[term.site] -= dual * term.coefficient;
            for (int member : constraint.set)
                own_price_[member] -= dual, rows_at_[member].push_back(index);
            has_tolls_ |= constraint.pool != kNone;
            if (constraint.pool != kNone && constraint.hub != kNone)
                rows_at_[constraint.hub].push_back(index);
            else if (constraint.pool != kNone) charge(subproblem.rows[index], false);
            else if (constraint.hub != kNone)
                child_price_[constraint.hub] -= dual * constraint.sign;
        }
        // What a member pays for a parent in the LP, to tell which columns it would take.
        going_price_.assign(count, 0);
        for (int member = 0; member < network_.root; ++member)
            going_price_[member] = subproblem.rows[member].dual;
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            double own = own_price_[site];
            for (int index : rows_at_[site])
                if (subproblem.rows[index].constraint->pool == kNone)
                    own += subproblem.rows[index].dual;
            going_price_[site] += own;
            if (subproblem.use[site] == Use::kFree && subproblem.in_use[site] < 1)
                going_price_[site] = std::min(going_price_[site], 0.0);
        }
    }

    void price_hub(const Subproblem &subproblem, int hub, Span columns) {
        subproblem.pairs.list_children(hub, children_);
        erase_where(children_, [&](int member) { return subproblem.use[member] == Use::kClosed; });
        if (children_.empty()) return;
        inside_price_.assign(network_.member_count(), 0);
        for (int index : rows_at_[hub]) {
            const Row &row = subproblem.rows[index];
            if (row.constraint->pool != kNone) charge(row, true);
            for (int member : row.constraint->set) inside_price_[member] += row.dual;
        }
        held_.assign(network_.root, kInfinity);
        for (int index : columns) {
            const Column &column = subproblem.columns[index];
            slack_[index] = column.cost;
            for (int arc : column.path) slack_[index] += weight_[arc] - graph_.weight[arc];
            held_[column.member] = std::min(held_[column.member], slack_[index]);
        }
        price_flows(subproblem, hub);

        std::optional<ShortestPaths> shared, own;
        for (int member : children_) {
            const double rest = inside_price_[member] += own_price_[member] + child_price_[hub];
            const int node = network_.node[member];
            const auto paths = [&]() -> const ShortestPaths & {
                if (ban(subproblem, member))
                    return reach(own.emplace(graph_, banned_weight_, Direction::kBackward), hub,
                                 node);
                if (!shared) shared.emplace(graph_, weight_, Direction::kBackward);
                return reach(*shared, hub, node);
            };
            // Tolls and bans only lengthen a path, so a pair that is dear anyway can ignore them.
            double length = model_.distances(member, hub);
            if ((has_tolls_ || !subproblem.bans.empty()) &&
                length + rest - going_price_[member] < kFar * scale_)
                length = paths().distance[node];
            const double price = length + rest, slack = price - going_price_[member];
            offers_.push_back({member, price});
            best_[member] = std::min(best_[member], price);

            auto &wanted = wanted_[member];
            if (slack > wanted_slack_ || length >= held_[member] * (1 - 1e-7)) continue;
            if (wanted.size() == kWantedAtOnce && slack >= wanted.back().first) continue;
            if (wanted.size() == kWantedAtOnce) wanted.pop_back();
            Column column{member, hub, length, {}};
            if (model_.has_limited_links) follow(paths(), column);
            const auto is_worse = [&](const auto &other) { return other.first > slack; };
            wanted.emplace(std::find_if(wanted.begin(), wanted.end(), is_worse), slack,
                           std::move(column));
        }
        for (int index : columns) {
            const int member = subproblem.columns[index].member;
            slack_[index] += inside_price_[member] - going_price_[member];
        }
        for (; !charged_.empty(); charged_.pop_back())
            weight_[charged_.back().node] = charged_.back().key;
    }

    void charge(const Row &row, bool for_one_hub) {
        for (int arc : model_.arcs_of_pool[row.constraint->pool]) {
            if (for_one_hub) charged_.push_back({weight_[arc], arc});
            weight_[arc] += row.dual;
        }
    }

    // A site carries each commodity whose potential falls along its column.
    CVSAP_VECTORISED void price_flows(const Subproblem &subproblem, int hub) {
        const int width = model_.width;
        const Block *to = &subproblem.potential[model_.first_block(hub)];
        // Single precision errs by less than this factor, which keeps the price on the safe side.
        const double rounding = 1 + (width + 4) * 0x1p-23;
        for (int member : children_) {
            if (member < network_.terminal_count) {
                const int commodity = model_.commodity[member];
                inside_price_[member] +=
                    model_.supply[member] * to[commodity / kLanes].lanes[commodity % kLanes];
                continue;
            }
            const Block *from = &subproblem.potential[model_.first_block(member)];
            Lanes gain{};
            for (int at = 0; at < width; ++at) {
                const Lanes drop = from[at].lanes - to[at].lanes;
                gain += drop > 0 ? drop : 0;
            }
            inside_price_[member] -= rounding * sum_of(gain);
        }
    }

    // Whether the member has bans. If so, `banned_weight_` holds them.
    bool ban(const Subproblem &subproblem, int member) {
        bool found = false;
        for (const Ban &ban : subproblem.bans) {
            if (ban.member != member) continue;
            if (!found) banned_weight_ = weight_;
            banned_weight_[ban.arc] = kInfinity;
            found = true;
        }
        return found;
    }

    const ShortestPaths &reach(ShortestPaths &paths, int hub, int node) const {
        paths.offer(network_.node[hub], 0);
        paths.settle_until(node);
        return paths;
    }

    void follow(const ShortestPaths &paths, Column &column) const {
        column.cost = 0;
        for (int arc = paths.via[network_.node[column.member]]; arc != kNone;
             arc = paths.via[graph_.head[arc]]) {
            column.path.push_back(arc);
            column.cost += graph_.weight[arc];
        }
    }

    const FlowModel &model_;
    const Graph &graph_;
    const double scale_;
    double wanted_slack_ = 0, constant_ = 0, magnitude_ = 0;
    bool has_tolls_ = false;
    Reals own_price_, child_price_, inside_price_, going_price_, held_, slack_;
    Reals weight_, banned_weight_;
    std::vector<Label> charged_;
    std::vector<Ints> rows_at_;
    Ints children_;
    std::vector<std::vector<std::pair<double, Column>>> wanted_;
};

}  // namespace cvsap::flow
