// The kernels of the exact search on virtual arcs.
#include <deque>

#include "bindings/kernel.hpp"
#include "general/exact/worker.hpp"

using namespace cvsap;
using namespace cvsap::flow;

struct BranchAndPrice {
    BranchAndPrice(Distances &distances, double scale, int threads, uint64_t seed)
        : tree(distances, scale) {
        for (int thread = 0; thread < threads; ++thread) workers.emplace_back(tree, seed + thread);
    }
    SearchTree tree;
    std::deque<Worker> workers;
};

// The distances must be complete.
CVSAP_KERNEL(proof, (Distances &distances, double scale, int threads, uint64_t seed),
             Owned<BranchAndPrice>) {
    return std::make_unique<BranchAndPrice>(distances, scale, threads, seed);
}

// A slice of one thread's work. The cutoff may only fall from call to call. Returns the bound,
// whether nodes are left, whether this thread had work, the nodes so far, and a tree within the
// cutoff if it found one.
CVSAP_KERNEL(proof_work,
             (BranchAndPrice &proof, int thread, double cutoff, double margin, bool seeks_trees,
              const Limit &limit),
             double, bool, bool, int64_t, Lists) {
    SearchTree &tree = proof.tree;
    Annealed found;
    const bool had_work =
        proof.workers.at(thread).work({cutoff, margin, seeks_trees}, found, limit);
    const bool is_open = tree.least_open_bound() < kInfinity;
    return {tree.bound(), is_open, had_work, tree.node_count, found.tree.branches()};
}

// Returns their members and their hubs.
CVSAP_KERNEL(pairs_set_aside, (const BranchAndPrice &proof), Ints, Ints) {
    const Network &network = proof.tree.model.network;
    Ints members, hubs, children;
    for (int hub = network.terminal_count; hub <= network.root; ++hub) {
        proof.tree.pairs_set_aside().list_children(hub, children);
        members.insert(members.end(), children.begin(), children.end());
        hubs.resize(members.size(), hub);
    }
    return {members, hubs};
}
