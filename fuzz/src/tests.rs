use plait_api::{Request, Row, Topic};
use serde_json::Value;

use crate::router::{Router, Underlay};
use crate::{Run, Target, script, seeds};

/// One router that has had all of a target's seeds, but those that end a session.
fn after_seeds(target: Target, underlay: Underlay) -> Router {
    let mut router = seeds::prepared(underlay);
    for seed in target.seeds().iter().filter(|seed| seed[0] == underlay as u8) {
        for step in script::read(seed).1.take_while(|it| !it.has(script::Step::UPSET)) {
            assert!(target.takes(&step));
            if target == Target::Bgp {
                router.hear(&step)
            } else {
                router.receive(&step)
            }
            router.settle();
        }
    }
    router
}

fn rows(router: &Router, topic: Topic, section: &str) -> Vec<Value> {
    let field = |row: Row| serde_json::to_value(row).unwrap().get(section).cloned();
    router.show(&topic.into()).into_iter().filter_map(field).collect()
}

/// The counters of a group that are not at zero.
fn counted(router: &Router, group: &str) -> Vec<String> {
    let all = rows(router, Topic::Counters, "counters").into_iter();
    let moved = all.filter(|it| it["group"] == group && it["value"] != 0);
    moved.map(|it| it["name"].as_str().unwrap().into()).collect()
}

/// Otherwise a fuzzer would spend its time before the first check.
#[test]
fn the_seeds_are_understood() {
    for seed in Target::Api.seeds() {
        serde_json::from_slice::<Request>(&seed).unwrap();
    }
    for underlay in Underlay::BOTH {
        for session in rows(&after_seeds(Target::Bgp, underlay), Topic::Bgp, "sessions") {
            assert_eq!(session["state"], "Established");
            for fault in ["attribute-discards", "looped", "rejected", "treated-as-withdraw"] {
                assert_eq!(session["counters"][fault], 0, "{session}");
            }
            assert_ne!(session["routes_received"], 0, "{session}");
        }
        let router = after_seeds(Target::Packets, underlay);
        let events = counted(&router, "forwarding");
        for event in ["decapsulated", "encapsulated", "flooded", "replicated"] {
            assert!(events.iter().any(|it| it == event), "{event}");
        }
        assert_eq!(counted(&router, "ignored"), ["rate-limited"]);
        let sessions = rows(&router, Topic::Bfd, "bfd");
        assert_eq!(sessions.iter().filter(|it| it["state"] == "Init").count(), 2, "{sessions:?}");
        assert!(rows(&router, Topic::Multicast, "memberships").len() >= 4);
    }
}

#[test]
fn seeds_with_a_few_bytes_changed_break_nothing() {
    let mut random = fastrand::Rng::with_seed(1);
    for (_, target) in Target::ALL {
        let (seeds, mut run) = (target.seeds(), Run::new(target));
        for _ in 0..if target == Target::Config { 20 } else { 200 } {
            let mut input = random.choice(&seeds).unwrap().clone();
            for _ in 0..random.usize(..4) {
                let at = random.usize(..input.len());
                input[at] = random.u8(..);
            }
            run.feed(&input);
        }
    }
}
