//! An explanation as trees of sentences.

use std::fmt::Display;
use std::io::{self, Write};

use plait_api::{Address, Aliasing, AliasingPe, Entry, Explanation, Hop, Source};

use super::steps::{self, clause, next_hop};
use crate::show::{percent, printable};

struct Node(String, Vec<Node>);

fn leaf(text: String) -> Node {
    Node(text, Vec::new())
}

pub fn print(out: &mut impl Write, answer: &Explanation) -> io::Result<()> {
    writeln!(
        out,
        "{}",
        printable(&format!("{} in {}: {}", answer.address, answer.table, answer.summary))
    )?;
    let flood = Node("copies go to".into(), answer.flood.iter().map(|it| hop(it, false)).collect());
    let sessions = answer.sessions.iter().map(|session| {
        leaf(format!(
            "{}{}: {}",
            session.neighbor,
            clause(" on ", &session.interface),
            session.problem
        ))
    });
    let sessions = Node("BGP neighbours that may have more routes".into(), sessions.collect());
    for tree in
        answer.entries.iter().map(entry).chain([flood, sessions]).filter(|it| !it.1.is_empty())
    {
        writeln!(out)?;
        tree.print(out, "", "")?;
    }
    if let Some(flow) = &answer.flow {
        writeln!(out, "\nthe flow's path")?;
        steps::print(out, flow)?;
    }
    Ok(())
}

impl Node {
    /// `branch` goes before its own line, and `stem` before those of its children.
    fn print(&self, out: &mut impl Write, branch: &str, stem: &str) -> io::Result<()> {
        writeln!(out, "{branch}{}", printable(&self.0))?;
        for (position, child) in self.1.iter().enumerate() {
            let [branch, more] = if position + 1 == self.1.len() {
                ["└─ ", "   "]
            } else {
                ["├─ ", "│  "]
            };
            child.print(out, &format!("{stem}{branch}"), &format!("{stem}{more}"))?;
        }
        Ok(())
    }
}

/// A reason gets a line of its own, as it may be long.
fn judged(what: impl Display, unused: &Option<String>) -> Node {
    match unused {
        Some(reason) => Node(format!("{what}: not used"), vec![leaf(reason.clone())]),
        None => leaf(what.to_string()),
    }
}

fn entry(it: &Entry) -> Node {
    let kind = if matches!(it.key, Address::Mac(_)) { "MAC" } else { "route" };
    let unlisted = (it.unlisted > 0)
        .then(|| leaf("and more that are not imported: see `plait show bgp`".into()));
    let children = (it.sources.iter().map(source).chain(unlisted))
        .chain(it.segments.iter().map(segment))
        .chain(it.next_hops.iter().map(|it| hop(it, true)));
    Node(
        format!("{kind} {}{}", it.key, if it.used { "" } else { ": not used" }),
        children.collect(),
    )
}

fn source(it: &Source) -> Node {
    let clauses = [
        clause(" from ", &it.pe),
        clause(" via ", &it.via),
        clause(" on ", &it.interface),
        clause(", RD ", &it.rd),
        clause(", ESI ", &it.esi),
        clause(", sent by ", &it.neighbor),
        clause("; ", &it.note),
    ];
    judged(format!("{}{}", it.kind, clauses.concat()), &it.unused)
}

fn segment(it: &Aliasing) -> Node {
    let own = it.local.as_ref().map(|name| match &it.local_unused {
        Some(reason) => leaf(format!("this PE, as {name}, does not forward: {reason}")),
        None => leaf(format!("this PE, as {name}")),
    });
    let anycast =
        it.anycast_unused.as_ref().map(|reason| leaf(format!("no anycast VTEP: {reason}")));
    let pe = |AliasingPe { address, share, unused }: &AliasingPe| match share {
        Some(share) if unused.is_none() && it.used => {
            leaf(format!("PE {address}: {}", percent(*share)))
        }
        _ => judged(format!("PE {address}"), unused),
    };
    let text = format!(
        "segment {}{}{}",
        it.esi,
        clause(", ", &it.mode),
        clause(", at the anycast VTEP ", &it.anycast_vtep)
    );
    Node(text, own.into_iter().chain(anycast).chain(it.pes.iter().map(pe)).collect())
}

fn hop(it: &Hop, has_share: bool) -> Node {
    let share = has_share.then(|| format!("{} ", percent(it.next_hop.share)));
    let ports = match &it.ports[..] {
        [] => String::new(),
        [port] => format!(", port {port}"),
        ports => format!(", ports {}", ports.join(", ")),
    };
    let clauses =
        [share.unwrap_or_default(), next_hop(&it.next_hop), ports, clause(", MAC ", &it.mac)];
    let mut children: Vec<_> = it.problem.iter().chain(&it.note).cloned().map(leaf).collect();
    let further = it.next_hops.iter().map(|it| hop(it, true));
    match it.route {
        Some(prefix) => children.push(Node(format!("underlay route {prefix}"), further.collect())),
        None => children.extend(further),
    }
    Node(clauses.concat(), children)
}
