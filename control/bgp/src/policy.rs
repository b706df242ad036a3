//! Applies a neighbour's import or export policy.

use plait_config::{Policy, Rule};
use plait_net::IpNet;

use crate::Attributes;

/// The position of the rule that accepts a route, unless the route is rejected.
pub(crate) fn accepting(policy: &Policy, prefix: IpNet, attributes: &Attributes) -> Option<usize> {
    deciding(policy, prefix, attributes).filter(|position| !policy.rules[*position].rejects)
}

/// The position of the first rule that matches a route.
pub(crate) fn deciding(policy: &Policy, prefix: IpNet, attributes: &Attributes) -> Option<usize> {
    let matches = |rule: &Rule| {
        rule.prefixes.as_ref().is_none_or(|list| list.contains(prefix))
            && (rule.communities.is_empty()
                || attributes.plain_communities().any(|it| rule.communities.contains(&it)))
    };
    policy.rules.iter().position(matches)
}

/// Makes a rule's changes. `sender` is the AS to prepend, if the route is leaving one.
pub(crate) fn apply(rule: &Rule, attributes: &mut Attributes, sender: Option<u32>) {
    attributes.local_pref = rule.local_pref.or(attributes.local_pref);
    attributes.med = rule.med.or(attributes.med);
    if let Some(asn) = sender {
        (0..rule.prepend).for_each(|_| attributes.as_path.prepend(asn));
    }
    if !(rule.remove_communities.is_empty() && rule.add_communities.is_empty()) {
        let kept =
            attributes.plain_communities().filter(|it| !rule.remove_communities.contains(it));
        let mut communities: Vec<_> = kept.chain(rule.add_communities.iter().copied()).collect();
        communities.sort_unstable();
        communities.dedup();
        attributes.set_plain_communities(communities);
    }
}
