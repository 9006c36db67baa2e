// The pairs and sites that a Lagrangian bound rules out.
#pragma once

#include "general/exact/flow_model.hpp"

namespace cvsap::flow {

// A tree costs at least the bound, plus what each member pays beyond its cheapest choice.
class ReducedCostFixing {
public:
    // Rules out what would lift the bound above the cutoff.
    void fix(Subproblem &subproblem, double cutoff) const {
        const double room = cutoff - bound_;
        const int count = network_.member_count();
        Reals base(count, 0), above(count, kInfinity), below(count, 0);
        for (int member = 0; member < network_.root; ++member)
            base[member] = chosen(subproblem, member);
        const auto penalty = [&](const Offer &offer) { return offer.price - base[offer.member]; };
        // A site needs two children, and a way to the root. These concern different members.
        for (int pass = 0; pass < 2; ++pass)
            for (int site = network_.terminal_count; site < network_.root; ++site) {
                double least = kInfinity, second = kInfinity;
                for (int at = first_offer_[site]; at < first_offer_[site + 1]; ++at) {
                    const double child = penalty(offers_[at]) + below[offers_[at].member];
                    second = std::min(second, std::max(least, child));
                    least = std::min(least, child);
                }
                below[site] = least + second;
            }
        MinQueue queue;
        for (queue.push({above[network_.root] = 0, network_.root}); !queue.empty();) {
            const auto [length, hub] = queue.top();
            queue.pop();
            if (length > above[hub]) continue;
            for (int at = first_offer_[hub]; at < first_offer_[hub + 1]; ++at) {
                const int member = offers_[at].member;
                const double through = length + penalty(offers_[at]);
                if (through < above[member] && through <= room && network_.is_site(member))
                    queue.push({above[member] = through, member});
            }
        }
        std::vector<char> has_parent(count, false);
        for (int hub = network_.terminal_count; hub <= network_.root; ++hub)
            for (int at = first_offer_[hub]; at < first_offer_[hub + 1]; ++at) {
                const int member = offers_[at].member;
                const double extra = below[member] + penalty(offers_[at]) + above[hub];
                if (extra > room || extra == kInfinity) subproblem.pairs.remove(member, hub);
                else has_parent[member] = true;
            }
        for (int site = network_.terminal_count; site < network_.root; ++site) {
            if (subproblem.use[site] != Use::kFree) continue;
            if (-best_[site] > room) subproblem.use[site] = Use::kOpen;
            else if (!has_parent[site])
                subproblem.use[site] = Use::kClosed, subproblem.in_use[site] = 0;
        }
    }

protected:
    explicit ReducedCostFixing(const Network &network) : network_(network) {}

    struct Offer {
        int member;
        double price;
    };

    double chosen(const Subproblem &subproblem, int member) const {
        return subproblem.use[member] == Use::kOpen ? best_[member] : std::min(best_[member], 0.0);
    }

    const Network &network_;
    double bound_ = 0;
    std::vector<Offer> offers_;  // The price of each pair, hub by hub.
    Ints first_offer_;
    Reals best_;  // Each member's least price.
};

}  // namespace cvsap::flow
