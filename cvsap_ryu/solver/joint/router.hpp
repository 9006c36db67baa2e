// Finds one request's tree, or a better one, given what the other trees take.
#pragma once

#include <optional>

#include "joint/window.hpp"

namespace cvsap::joint {

// The load on each resource. Overloading one is allowed, at its `penalty` for each unit.
struct Loads {
    explicit Loads(const Network &network)
        : network(network),
          load(network.capacity.size()),
          penalty(load.size()),
          price(load.size()) {}

    double excess(int resource, double more = 0) const {
        const double over = load[resource] + more - network.capacity[resource];
        return over > 0 ? over / network.unit(resource) : 0;
    }
    double charge(int resource, double amount) const {
        return price[resource] * amount / network.unit(resource) +
               penalty[resource] * (excess(resource, amount) - excess(resource));
    }
    // What it would cost to add the placement.
    double value(const Placement &placement) const {
        double total = placement.cost;
        for (const Use &use : placement.usage) total += charge(use.resource, use.amount);
        return total;
    }
    void add(const Placement &placement, int sign = 1) {
        for (const Use &use : placement.usage) load[use.resource] += sign * use.amount;
    }

    const Network &network;
    Reals load, penalty, price;
};

class Router {
public:
    Router(Loads &loads, Random &random)
        : loads_(loads), network_(loads.network), random_(random) {}

    // Completes what can be kept of `from`. The loads must not include the request.
    std::optional<Placement> build(const Request &request, const Tree &from, const Limit &limit) {
        Ints missing;
        Tree tree = usable_part(request, from, missing);
        if (tree.size() == 1 && !missing.empty() && request.terminal_count() <= widest(request))
            if (auto whole = fill(request, Window(request), kInfinity, limit)) return whole;
        random_.shuffle(missing);
        if (request.is_timed()) {
            // The terminals with the least time to spare lay the trunk.
            Reals urgency(request.terminal_count());
            for (int terminal : missing)
                urgency[terminal] = request.earliest[terminal + 1] * (1 + noise * random_.unit());
            std::stable_sort(missing.begin(), missing.end(),
                             [&](int a, int b) { return urgency[a] > urgency[b]; });
        }
        for (int terminal : missing) {
            std::optional<Placement> grown;
            for (int others : {missing.size() > 16 ? 0 : 2, 1, 0, 3, 4, 4}) {
                if (grown || limit.reached()) break;
                const int centre = others > 2 ? tree[random_.below(tree.size())].node
                                              : request.terminals[terminal];
                const Flags is_cut = cuts_near(request, tree, centre, others, random_);
                grown = fill(request, Window(request, tree, is_cut, {terminal}), kInfinity, limit);
            }
            if (!grown) return {};
            tree = std::move(grown->tree);
        }
        return Placement(network_, request, std::move(tree));
    }

    // Solves a window around `centre` anew. The answer's value is not much above `most`.
    std::optional<Placement> revise(const Request &request, const Placement &now, int centre,
                                    double most, const Limit &limit) {
        const int widest = this->widest(request);
        if (request.terminals.empty()) return {};
        if (request.terminal_count() <= widest && random_.below(4))
            return fill(request, Window(request), most, limit);
        if (now.is_start && !is_usable(request, now.tree)) return build(request, now.tree, limit);
        const int parts = 2 + std::min(random_.below(widest - 1), random_.below(widest));
        const Flags is_cut = cuts_near(request, now.tree, centre, parts, random_);
        return fill(request, Window(request, now.tree, is_cut, {}), most, limit);
    }

    double noise = 0;  // Each arc seems dearer by a random share of its cost, up to this.
    const Reals *discount = nullptr;  // For each arc, the share of its cost to overlook.

private:
    static int widest(const Request &request) {
        const int arcs = request.graph.arc_count();
        return arcs <= 1000 ? 6 : arcs <= 20'000 ? 5 : 3;
    }

    static bool is_usable(const Request &request, const Tree &tree) {
        return std::all_of(tree.begin(), tree.end(), [&](const Point &point) {
            return point.arc == kNone || request.local_arc[point.arc] != kNone;
        });
    }

    // Without the terminals whose routes are late or closed. Those are `missing` then.
    static Tree usable_part(const Request &request, const Tree &from, Ints &missing) {
        Tree tree{{request.root, kNone, kNone, kNone}};
        if (!from.empty() && from[0].node == request.root) {
            Reals delay(from.size());
            Flags is_cut(from.size());
            for (size_t index = 1; index < from.size(); ++index) {
                const int arc = from[index].arc,
                          local = arc == kNone ? kNone : request.local_arc[arc];
                delay[index] =
                    delay[from[index].parent] + (local == kNone ? 0 : request.delay[local]);
                is_cut[index] = local == kNone ? arc != kNone : delay[index] > request.max_delay;
            }
            Ints loose;
            Tree part = cut_apart(from, is_cut, loose);
            if (!loose.empty()) part.resize(loose[0]);
            if (misused_site(request, part) == kNone) tree = part;
        }
        Flags is_served(request.terminal_count());
        for (const Point &point : tree)
            if (point.terminal != kNone) is_served[point.terminal] = true;
        for (int terminal = 0; terminal < request.terminal_count(); ++terminal)
            if (!is_served[terminal]) missing.push_back(terminal);
        return tree;
    }

    // The connector takes each path's price as fixed. Where its answer overloads something by
    // using it repeatedly, or uses a site twice, that gets dearer and it tries again.
    std::optional<Placement> fill(const Request &request, Window window, double most,
                                  const Limit &limit) {
        const Placement kept(network_, request, window.forest, false);
        const double budget = (most - loads_.value(kept)) * (1 + noise + kTieBreak) + 1e-9;
        loads_.add(kept);
        Weights weights = current_weights(request);
        loads_.add(kept, -1);
        std::optional<Placement> best;
        for (int tries = 0; tries < 4; ++tries) {
            Task task = window.task(weights);
            task.most = budget;
            if (task.items.empty() || connector_.solve(request, task, limit) == kInfinity) break;
            Placement found(network_, request, window.filled(connector_));
            if (const int site = misused_site(request, found.tree); site != kNone) {
                double &opening = weights.opening[request.local_node[site]];
                opening = 2 * opening + network_.typical_cost * (1 << 2 * tries);
                continue;
            }
            const bool is_mispriced = raise_repeated(request, kept, found, weights);
            if (!best || loads_.value(found) < loads_.value(*best)) best = std::move(found);
            if (!is_mispriced) break;
        }
        return best;
    }

    bool raise_repeated(const Request &request, const Placement &kept, const Placement &found,
                        Weights &weights) {
        bool raised = false;
        for (const auto &[resource, amount] : found.usage) {
            if (resource >= network_.first_failure() || !loads_.excess(resource, amount)) continue;
            const bool is_site = resource >= network_.pool_count;
            const double step = is_site ? 1 : request.rate, before = kept.amount(resource);
            if (amount < before + 1.5 * step || loads_.excess(resource, before + step)) continue;
            const double extra = loads_.penalty[resource] * loads_.excess(resource, amount) * step /
                                 (amount - before);
            raised = true;
            if (is_site) weights.child[request.local_node[resource - network_.pool_count]] += extra;
            for (size_t arc = 0; !is_site && arc < request.arcs.size(); ++arc)
                if (network_.pool[request.arcs[arc]] == resource) weights.arc[arc] += extra;
        }
        return raised;
    }

    Weights current_weights(const Request &request) {
        Weights weights;
        weights.arc.reserve(request.arcs.size());
        for (size_t arc = 0; arc < request.arcs.size(); ++arc) {
            double cost = request.graph.weight[arc];
            if (discount) cost *= 1 - (*discount)[arc];
            cost *= 1 + (noise + kTieBreak) * random_.unit();
            weights.arc.push_back(cost +
                                  loads_.charge(network_.pool[request.arcs[arc]], request.rate));
        }
        for (int node : request.nodes) {
            weights.opening.push_back(request.site_cost[node]);
            weights.child.push_back(
                request.site_capacity[node] ? loads_.charge(network_.site(node), 1) : 0);
        }
        if (request.is_paired)
            for (const Ints &couples : request.couples) {
                Reals &extra =
                    weights.terminal_arc.emplace_back(couples.empty() ? 0 : request.arcs.size());
                for (int couple : couples)
                    for (size_t arc = 0; arc < extra.size(); ++arc) {
                        const int node = request.nodes[request.graph.head[arc]];
                        extra[arc] += loads_.charge(network_.node_failure(couple, node), 1);
                        for (int group : network_.groups[request.arcs[arc]])
                            extra[arc] += loads_.charge(network_.group_failure(couple, group), 1);
                    }
            }
        return weights;
    }

    static constexpr double kTieBreak = 1e-4;
    Loads &loads_;
    const Network &network_;
    Random &random_;
    Connector connector_;
};

}  // namespace cvsap::joint
