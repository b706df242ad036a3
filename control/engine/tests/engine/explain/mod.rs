//! `explain`: the reasons that it gives, and the paths that it names.

mod flows;
mod macs;
mod prefixes;
mod traces;

use plait_api::{Explanation, Flow, Hop, Question};
use plait_engine::Progress;

use crate::harness::*;

impl Fabric {
    /// The ingress PE's answer, and the number of slices that it took.
    fn ask(
        &self,
        table: &str,
        address: &str,
        flow: Option<Flow>,
    ) -> Result<(Explanation, usize), String> {
        let question = Question { table: table.into(), address: address.parse().unwrap(), flow };
        let (mut search, mut slices) = (None, 0);
        loop {
            slices += 1;
            match self.pe(INGRESS).engine.explain(self.now(), &question, search)? {
                Progress::More(more) => search = Some(more),
                Progress::Done(answer) => return Ok((*answer, slices)),
            }
        }
    }

    fn explain(&self, table: &str, address: &str) -> Explanation {
        self.ask(table, address, None).unwrap().0
    }
}

/// The reasons for the sources that are not used.
fn unused(answer: &Explanation) -> Vec<&str> {
    let sources = answer.entries.iter().flat_map(|entry| &entry.sources);
    sources.filter_map(|source| source.unused.as_deref()).collect()
}

/// Each PE of the first segment, with its share or its reason.
fn pes(answer: &Explanation) -> Vec<String> {
    let pes = answer.entries[0].segments[0].pes.iter();
    pes.map(|pe| pe.unused.clone().unwrap_or_else(|| format!("{} {:?}", pe.address, pe.share)))
        .collect()
}

/// Every way from some hops to its end.
fn chains(hops: &[Hop]) -> Vec<String> {
    let chains_of = |hop: &Hop| {
        let words = [
            Some(format!("{}%", hop.next_hop.share * 100.0)),
            hop.next_hop.address.map(|it| it.to_string()),
            hop.next_hop.interface.clone(),
            hop.route.map(|it| format!("by {it}")),
            hop.problem.as_ref().map(|it| format!("({it})")),
        ];
        let own = words.into_iter().flatten().collect::<Vec<_>>().join(" ");
        match chains(&hop.next_hops) {
            none if none.is_empty() => vec![own],
            further => further.iter().map(|rest| format!("{own} > {rest}")).collect(),
        }
    };
    hops.iter().flat_map(chains_of).collect()
}
