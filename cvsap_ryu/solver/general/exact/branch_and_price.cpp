// The kernels of the exact search on virtual arcs.
#include <deque>

#include "general/exact/worker.hpp"

using namespace cvsap;
using namespace cvsap::flow;

struct Proof {
    Proof(Distances &distances, double scale, int threads, uint64_t seed) : tree(distances, scale) {
        for (int thread = 0; thread < threads; ++thread) workers.emplace_back(tree, seed + thread);
    }
    SearchTree tree;
    std::deque<Worker> workers;
};

extern "C" {

// The distances must be complete, and outlive the proof.
Proof *cvsap_proof_new(Distances *distances, double scale, int threads, uint64_t seed) noexcept {
    try {
        return new Proof(*distances, scale, threads, seed);
    } catch (const std::exception &) {
        return nullptr;
    }
}

void cvsap_proof_free(Proof *proof) noexcept { delete proof; }

// A slice of one thread's work. The cutoff may only fall from call to call. Replies with the
// bound, whether nodes are left, whether this thread had work, and the nodes so far; and then
// with a tree within the cutoff, if it found one.
const double *cvsap_proof_work(Proof *proof, int thread, double cutoff, double margin,
                               int seeks_trees, const LimitView *limit) {
    return answer([&](Reply &reply) {
        SearchTree &tree = proof->tree;
        Annealed found;
        const bool had_work =
            proof->workers[thread].work({cutoff, margin, bool(seeks_trees)}, found, Limit(*limit));
        const bool is_open = tree.least_open_bound() < kInfinity;
        reply.add(Reals{tree.bound(), double(is_open), double(had_work), double(tree.node_count)});
        found.tree.write(reply);
    });
}

// The members and the hubs of the pairs that were set aside.
const double *cvsap_proof_rest(const Proof *proof) {
    return answer([&](Reply &reply) {
        const Network &network = proof->tree.model.network;
        Ints members, hubs, children;
        for (int hub = network.terminal_count; hub <= network.root; ++hub) {
            proof->tree.pairs_set_aside().list_children(hub, children);
            members.insert(members.end(), children.begin(), children.end());
            hubs.resize(members.size(), hub);
        }
        reply.add(members);
        reply.add(hubs);
    });
}
}
