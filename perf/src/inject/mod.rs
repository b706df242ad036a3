//! `plait-bench inject`: plays the PEs of one segment toward any EVPN router.

mod options;
mod session;
mod table;

use std::io::{self, BufRead, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, thread};

use anyhow::{Context, bail, ensure};
use socket2::{Domain, Socket, Type};

pub use self::options::Options;
pub use self::session::{Identity, Session};
pub use self::table::{Table, Updates, consecutive};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How soon the end of the session is noticed during a pause.
const CHECK_EVERY: Duration = Duration::from_millis(100);

/// Runs until the session ends or a signal comes.
pub fn run(options: &Options) -> anyhow::Result<()> {
    let table = options.table()?;
    let session = open(options)?;
    let (failing, count) = (table.pes[0], table.prefixes.len());

    let took = send(&session, table.announce(&table.pes, session.peering))?;
    session.end_of_rib()?;
    let pes = table.pes.len();
    say(format_args!("announced {count} prefixes from each of {pes} PEs in {took:.1?}"));

    let enter = Enter::watch()?;
    loop {
        enter.wait(&session, options.withdraw_after, format_args!("withdraw {failing}"))?;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        session.send(&table.mass_withdrawal(failing))?;
        let took = send(&session, table.other_withdrawals(failing))?;
        say(format_args!(
            "withdrew the A-D per ES route of {failing} at Unix time {now:.6}, \
             then its {count} prefixes in {took:.1?}"
        ));

        enter.wait(&session, options.restore_after, format_args!("restore {failing}"))?;
        let took = send(&session, table.announce(&[failing], session.peering))?;
        say(format_args!("restored {failing} and its {count} prefixes in {took:.1?}"));
    }
}

/// Tells how long it was until TCP had taken the last byte.
fn send(session: &Session, mut updates: impl Updates) -> anyhow::Result<Duration> {
    let start = Instant::now();
    updates.try_for_each(|messages| session.send(&messages))?;
    Ok(start.elapsed())
}

/// The session outlives whatever reads our output.
fn say(line: fmt::Arguments<'_>) {
    writeln!(io::stdout(), "{line}").ok();
}

fn open(options: &Options) -> anyhow::Result<Session> {
    let socket = match (options.connect, options.listen) {
        (Some(router), _) => connect(SocketAddr::new(router, options.port), options.local)?,
        (_, Some(local)) => accept(SocketAddr::new(local, options.port))?,
        (None, None) => bail!("name the router with --connect, or wait for it with --listen"),
    };
    let (local, router) = (socket.local_addr()?.ip(), socket.peer_addr()?.ip());
    let id = match (options.id, local) {
        (Some(id), _) | (None, IpAddr::V4(id)) => id,
        (None, IpAddr::V6(_)) => bail!("a session over IPv6 needs a BGP identifier. Set --id"),
    };
    let (asn, peer_asn) = (options.asn, options.peer_asn.unwrap_or(options.asn));
    let session = Session::establish(socket, Identity { id, asn, peer_asn }, |_, _| {})
        .with_context(|| format!("no session from {local} with {router}"))?;
    say(format_args!("established a session with {router} in AS {peer_asn}"));
    Ok(session)
}

fn connect(router: SocketAddr, local: Option<IpAddr>) -> anyhow::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(router), Type::STREAM, None)?;
    if let Some(local) = local {
        ensure!(local.is_ipv4() == router.is_ipv4(), "--local and --connect differ in IP version");
        let address = SocketAddr::new(local, 0).into();
        socket.bind(&address).with_context(|| format!("cannot connect from {local}"))?;
    }
    let outcome = socket.connect_timeout(&router.into(), CONNECT_TIMEOUT);
    outcome.with_context(|| format!("cannot connect to {router}"))?;
    Ok(socket.into())
}

fn accept(local: SocketAddr) -> anyhow::Result<TcpStream> {
    let listener = TcpListener::bind(local).with_context(|| format!("cannot listen at {local}"))?;
    say(format_args!("waiting at {local} for the router"));
    Ok(listener.accept().context("cannot accept a connection")?.0)
}

/// The lines of the standard input.
struct Enter {
    lines: Receiver<()>,
    /// Keeps the channel open after the input has ended, when only the timers are left.
    _sender: SyncSender<()>,
}

impl Enter {
    fn watch() -> io::Result<Self> {
        let (sender, lines) = mpsc::sync_channel(0);
        let _sender = sender.clone();
        thread::Builder::new().spawn(move || {
            let mut input = io::stdin().lock();
            while input.skip_until(b'\n').is_ok_and(|length| length > 0) && sender.send(()).is_ok()
            {
            }
        })?;
        Ok(Self { lines, _sender })
    }

    /// Waits for Enter or the timer. Fails if the session ends first.
    fn wait(
        &self,
        session: &Session,
        timer: Option<Duration>,
        next: fmt::Arguments<'_>,
    ) -> anyhow::Result<()> {
        match timer {
            Some(timer) => say(format_args!("will {next} in {timer:?}, or on Enter")),
            None => say(format_args!("press Enter to {next}, or Ctrl-C to end")),
        }
        let start = Instant::now();
        loop {
            session.check()?;
            let left = timer.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
            if left.is_zero() || self.lines.recv_timeout(left.min(CHECK_EVERY)).is_ok() {
                return Ok(());
            }
        }
    }
}
