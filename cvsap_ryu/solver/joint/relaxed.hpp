// One request's cheapest tree under prices on the resources, or a lower bound on it.
#pragma once

#include "joint/window.hpp"

namespace cvsap::joint {

// A request has multipliers of its own, for the rules that its relaxation drops. `own` points at
// them, and `slope` at how far the answer breaks each rule. Costs count `scale` times.
struct Pricing {
    const double *price, *own;
    double *slope;
    double scale;
};

// For a request with few terminals: the connector's tree. It drops only that a site opens once.
class WholeRelaxation {
public:
    WholeRelaxation(const Network &network, const Request &request)
        : network_(network), request_(request) {}
    int multiplier_count() const { return request_.nodes.size(); }

    // NaN if it gave up.
    double solve(const Pricing &pricing, Connector &connector, Usage &usage, const Limit &limit) {
        Weights weights;
        double value = 0;
        for (int arc : request_.arcs)
            weights.arc.push_back(pricing.scale * network_.cost[arc] +
                                  pricing.price[network_.pool[arc]] * request_.rate /
                                      network_.rate_unit);
        for (int local = 0; local < multiplier_count(); ++local) {
            const int node = request_.nodes[local];
            weights.opening.push_back(pricing.scale * request_.site_cost[node] +
                                      pricing.own[local]);
            weights.child.push_back(pricing.price[network_.site(node)]);
            value -= pricing.own[local];
            pricing.slope[local] = -1;
        }
        Window window(request_);
        Task task = window.task(weights);
        if (!tree.empty()) task.most = price_of_tree(weights) + 1e-9;
        value += connector.solve(request_, task, limit);
        if (connector.gave_up) return NAN;
        if (value == kInfinity) return value;
        tree = window.filled(connector);
        usage = Placement(network_, request_, tree, false).usage;
        const Ints children = child_counts(tree);
        for (size_t index = 1; index < tree.size(); ++index)
            pricing.slope[request_.local_node[tree[index].node]] += children[index] > 1;
        return value;
    }

    Tree tree;  // The last answer. Its price limits the search for the next.

private:
    double price_of_tree(const Weights &weights) const {
        const Ints children = child_counts(tree);
        double total = 0;
        for (size_t index = 1; index < tree.size(); ++index) {
            const int node = request_.local_node[tree[index].node];
            if (tree[index].arc != kNone) total += weights.arc[request_.local_arc[tree[index].arc]];
            if (children[index] > 1)
                total += weights.opening[node] + children[index] * weights.child[node];
        }
        return total;
    }

    const Network &network_;
    const Request &request_;
};

// For any request: each terminal takes its own route within the delay bound, and pays a multiplier
// on each arc. An arc is bought where the multipliers cover it. One more multiplier for each node
// stands for the rule that more copies leave it than arrive only where its site is paid for.
class SplitRelaxation {
public:
    SplitRelaxation(const Network &network, const Request &request)
        : network_(network),
          request_(request),
          graph_(request.graph),
          arcs_(graph_.arc_count()),
          count_(request.terminal_count()) {
        for (int node = 1; node < graph_.node_count; ++node) {
            const int site = request.nodes[node];
            const bool is_free = request.site_capacity[site] >= count_ &&
                                 !request.site_cost[site] &&
                                 network.capacity[network.site(site)] == kInfinity;
            counts_copies_ |= !is_free && !network.is_dead_end[site];
        }
        counts_copies_ |= request.root_capacity < count_;
    }
    int multiplier_count() const { return count_ * arcs_ + graph_.node_count; }

    // Multipliers by dual ascent, and the least price of a copy.
    void first_multipliers(double *own) const {
        Reals left = graph_.weight;
        std::priority_queue<cvsap::Label> queue;
        for (int terminal = 0; terminal < count_; ++terminal) queue.push({0, terminal});
        while (!queue.empty()) {
            const int terminal = queue.top().node;
            queue.pop();
            const Ints cut = cut_around(terminal, left);
            if (cut.empty()) continue;
            if (queue.empty() || cut.size() <= 1.25 * queue.top().key) {
                double multiplier = kInfinity;
                for (int arc : cut) multiplier = std::min(multiplier, left[arc]);
                for (int arc : cut)
                    left[arc] -= multiplier, own[terminal * arcs_ + arc] += multiplier;
            }
            queue.push({1.0 * cut.size(), terminal});
        }
        double copy = kInfinity;
        for (int node : request_.nodes)
            if (const int capacity = most_children(node))
                copy = std::min(copy, request_.site_cost[node] / (capacity - 1));
        if (counts_copies_ && copy < kInfinity && request_.root_capacity < count_)
            std::fill_n(own + count_ * arcs_, graph_.node_count, copy);
    }

    double route(int terminal, const Pricing &pricing, Labels &labels, Usage &usage) const {
        const double *multiplier = pricing.own + terminal * arcs_;
        double *slope = pricing.slope + terminal * arcs_, value = 0;
        std::fill_n(slope, arcs_, 0);
        Reals weight;
        for (int couple : request_.couples[terminal]) {
            if (weight.empty()) weight.assign(multiplier, multiplier + arcs_);
            for (int arc = 0; arc < arcs_; ++arc)
                for_failures(couple, arc, [&](const Use &use) {
                    weight[arc] += use.amount * pricing.price[use.resource];
                });
            usage.push_back({network_.node_failure(couple, request_.root), 1});
            value += pricing.price[usage.back().resource];
        }
        std::vector<ParetoFront> fronts(graph_.node_count);
        int found = kNone;
        labels.clear();
        labels.add(fronts[terminal + 1], {0, 0, terminal + 1, kItem, terminal, kNone});
        labels.spread(
            request_, weight.empty() ? multiplier : weight.data(), fronts.data(), {terminal + 1},
            [&](const Label &label) { return label.cost < fronts[0].least; },
            [&](int index) { return labels[index].node != 0 || (found = index, false); });
        if (found == kNone) return kInfinity;
        for (int index = found; labels[index].arc != kItem; index = labels[index].first) {
            slope[labels[index].arc] = 1;
            for (int couple : request_.couples[terminal])
                for_failures(couple, labels[index].arc,
                             [&](const Use &use) { usage.push_back(use); });
        }
        return value + labels[found].cost;
    }

    // After every terminal's `route`.
    double buy(const Pricing &pricing, Usage &usage) {
        const double *copy = pricing.own + count_ * arcs_;
        Reals multipliers(arcs_), surplus(graph_.node_count);
        for (int terminal = 0; terminal < count_; ++terminal)
            for (int arc = 0; arc < arcs_; ++arc)
                multipliers[arc] += pricing.own[terminal * arcs_ + arc];
        double value = 0;
        bought.assign(arcs_, 0);
        for (int arc = 0; arc < arcs_; ++arc) {
            const int pool = network_.pool[request_.arcs[arc]], tail = graph_.tail[arc],
                      head = graph_.head[arc];
            const double each = pricing.scale * graph_.weight[arc] + copy[tail] - copy[head] +
                                pricing.price[pool] * request_.rate / network_.rate_unit;
            if (each >= multipliers[arc]) continue;
            // Paths on one arc may serve the same terminal, but there are fewer than this in all.
            const double copies =
                each >= 0 ? 1
                          : std::min(2.0 * count_,
                                     std::floor(network_.capacity[pool] / request_.rate + 1e-9));
            bought[arc] = 1;
            value += copies * each - multipliers[arc];
            surplus[tail] += copies, surplus[head] -= copies;
            usage.push_back({pool, copies * request_.rate});
        }
        for (int terminal = 0; terminal < count_; ++terminal)
            for (int arc = 0; arc < arcs_; ++arc)
                pricing.slope[terminal * arcs_ + arc] -= bought[arc];
        for (int node = 0; node < graph_.node_count; ++node) {
            const double taken = node ? node <= count_ : -std::min(request_.root_capacity, count_);
            const int site = request_.nodes[node], children = most_children(site);
            const double opening = pricing.scale * request_.site_cost[site] -
                                   copy[node] * (children - 1) +
                                   pricing.price[network_.site(site)] * children;
            value += copy[node] * taken;
            surplus[node] += taken;
            if (children && opening < 0) {
                value += opening;
                surplus[node] -= children - 1;
                usage.push_back({network_.site(site), 1.0 * children});
            }
            pricing.slope[count_ * arcs_ + node] = counts_copies_ ? surplus[node] : 0;
        }
        return value;
    }

    Reals bought;

private:
    int most_children(int node) const {
        const int most = std::min(request_.site_capacity[node], count_);
        return most > 1 ? most : 0;
    }
    // A group counts once however often a route crosses it, so each arc may pay only its share.
    template <class Visit>
    void for_failures(int couple, int arc, Visit visit) const {
        for (int group : network_.groups[request_.arcs[arc]])
            visit(Use{network_.group_failure(couple, group), 1.0 / network_.group_spans[group]});
        visit(Use{network_.node_failure(couple, request_.nodes[graph_.head[arc]]), 1});
    }

    // The arcs into the set of nodes that reach the terminal for nothing; none if the root does.
    Ints cut_around(int terminal, const Reals &left) const {
        Flags inside(graph_.node_count);
        Ints nodes{terminal + 1}, cut;
        inside[terminal + 1] = true;
        for (size_t done = 0; done < nodes.size(); ++done)
            for (int arc : graph_.in[nodes[done]]) {
                const int tail = graph_.tail[arc];
                if (left[arc] > 0) cut.push_back(arc);
                else if (!tail) return {};
                else if (!inside[tail]) inside[tail] = true, nodes.push_back(tail);
            }
        cut.erase(std::remove_if(cut.begin(), cut.end(),
                                 [&](int arc) { return inside[graph_.tail[arc]]; }),
                  cut.end());
        return cut;
    }

    const Network &network_;
    const Request &request_;
    const Graph &graph_;
    const int arcs_, count_;
    bool counts_copies_ = false;
};

}  // namespace cvsap::joint
