// What a tree costs and takes, and whether its sites are in order.
#pragma once

#include "joint/problem.hpp"

namespace cvsap::joint {

// A tree, or a forest, with what it costs and takes.
struct Placement {
    Placement() = default;
    Placement(const Network &network, const Request &request, Tree points,
              bool with_failures = true)
        : tree(std::move(points)) {
        const Ints children = child_counts(tree);
        for (size_t index = 1; index < tree.size(); ++index) {
            const Point &point = tree[index];
            if (point.arc != kNone) {
                cost += network.cost[point.arc];
                usage.push_back({network.pool[point.arc], request.rate});
            }
            if (children[index] > 1) {
                cost += request.site_cost[point.node];
                usage.push_back({network.site(point.node), 1.0 * children[index]});
            }
            if (with_failures && point.terminal != kNone)
                for (int couple : request.couples[point.terminal])
                    add_failures(network, couple, index);
        }
        merge_repeats(usage);
        for (Use &use : usage)
            if (use.resource >= network.first_failure()) use.amount = 1;
    }
    double amount(int resource) const {
        const auto found = std::lower_bound(usage.begin(), usage.end(), Use{resource, 0});
        return found != usage.end() && found->resource == resource ? found->amount : 0;
    }

    Tree tree;
    Usage usage;
    double cost = 0;
    bool is_start = false;

private:
    void add_failures(const Network &network, int couple, int index) {
        const auto add = [&](int failure) {
            if (network.capacity[failure] < kInfinity) usage.push_back({failure, 1});
        };
        for (; index != kNone; index = tree[index].parent) {
            add(network.node_failure(couple, tree[index].node));
            if (tree[index].arc == kNone) continue;
            for (int group : network.groups[tree[index].arc])
                add(network.group_failure(couple, group));
        }
    }
};

inline Placement start_placement(const Network &network, const Request &request) {
    Placement start(network, request, request.start);
    start.is_start = true;
    for (int site : request.idle_sites) {
        start.cost += request.site_cost[site];
        start.usage.push_back({network.site(site), 1});
    }
    merge_repeats(start.usage);
    return start;
}

// A node whose site is active twice, has too many children or does not exist; else kNone.
inline int misused_site(const Request &request, const Tree &tree) {
    const Ints children = child_counts(tree);
    if (children[0] > request.root_capacity) return request.root;
    Ints active;
    for (size_t index = 1; index < tree.size(); ++index) {
        if (children[index] < 2) continue;
        if (children[index] > request.site_capacity[tree[index].node]) return tree[index].node;
        active.push_back(tree[index].node);
    }
    std::sort(active.begin(), active.end());
    const auto twice = std::adjacent_find(active.begin(), active.end());
    return twice == active.end() ? kNone : *twice;
}

}  // namespace cvsap::joint
