//! What there is to do in a kept lab. A test pastes its lines into a shell.

use std::env;
use std::io::Write;
use std::path::Path;

use plait_kernel::shell_word;

use super::kept::FOLDER;

pub fn print(out: &mut impl Write) -> anyhow::Result<()> {
    let sudo = if env::var_os("SUDO_USER").is_some() { "sudo " } else { "" };
    let binary = env::current_exe()?;
    let plait = match binary == Path::new("/usr/bin/plait") {
        true => format!("{sudo}plait"),
        false => format!("{sudo}{}", shell_word(&binary.to_string_lossy())),
    };
    Ok(write!(
        out,
        r#"
The lab is kept. Paste this into your shell, to reach each PE:

  pe1() {{ {plait} --socket {FOLDER}/pe1.sock "$@"; }}
  pe2() {{ {plait} --socket {FOLDER}/pe2.sock "$@"; }}
  pe3() {{ {plait} --socket {FOLDER}/pe3.sock "$@"; }}

Send traffic from H4: a ping, or new flows in the background for a minute.

  {sudo}ip netns exec plait-h4 ping -c 3 10.1.0.1
  {sudo}ip netns exec plait-h4 timeout 60 bash -c 'while sleep 0.02; do echo >/dev/udp/10.1.0.1/9; done' &

Look around:

  pe3 show routes
  pe3 show segments
  pe3 explain red 10.1.0.1 --from 10.4.0.4 --protocol tcp --sport 40000 --dport 443
  pe3 trace -c 1 udp
  pe3 capture -c 10 -w lab.pcapng
  pe3 top

Cut CE1's link to PE1, see what changes, and restore it:

  {sudo}ip -n plait-ce1 link set pe1 down
  pe3 explain red 10.1.0.1
  pe3 show events
  {sudo}ip -n plait-ce1 link set pe1 up

Give the tenant a second route target on PE3, while it runs:

  {sudo}sed -i 's/"65000:5000"/&, "65000:5001"/' {FOLDER}/pe3.toml
  pe3 reload --dry-run
  pe3 reload

Take PE2 out of service, and back:

  pe2 drain
  pe2 undrain

Each PE's configuration and log are in {FOLDER}, as pe1.toml and pe1.log. `ip netns` lists the nodes.
The lab runs until you remove it:

  {plait} demo --remove
"#
    )?)
}
