//! `inkfish bench`.

use std::num::{NonZeroU16, NonZeroU64};
use std::time::Duration;

use http::Method;

use super::Context;
use crate::bench::{Bench, Figures, Length, Load, STANDARD};
use crate::client::Found;
use crate::input;
use crate::terminal::{Output, Table};

/// Measure this node, or any other S3 server
#[derive(clap::Args)]
#[command(after_help = "\
It works in a bucket of its own, checks every byte that it reads, and deletes what it wrote.

Examples:
  inkfish bench --dir ./node
  inkfish bench --endpoint http://127.0.0.1:8333 --rounds 3 put:4KiB get:4KiB
  inkfish bench --dir ./node --requests 1 put:5GiB get:5GiB")]
pub(super) struct Args {
    /// put:SIZE, get:SIZE or list
    #[arg(value_name = "LOAD", default_values = STANDARD, value_delimiter = ',')]
    loads: Vec<Load>,
    /// How long each load runs
    #[arg(long, default_value = "5s", value_parser = input::duration)]
    time: Duration,
    /// End each load after this many requests instead
    #[arg(long, value_name = "N", conflicts_with = "time")]
    requests: Option<NonZeroU64>,
    /// Run each load this many times, and report the median run
    #[arg(long, value_name = "N", default_value = "1")]
    rounds: NonZeroU16,
    /// [default: 32, or 4 for listings and objects from 8 MiB]
    #[arg(long, value_name = "N")]
    connections: Option<NonZeroU16>,
    /// Write this many objects before a GET load, and read among them all [default: up to 1000]
    #[arg(long, value_name = "N")]
    fill: Option<NonZeroU64>,
    /// Work in this existing bucket, under a fresh prefix
    #[arg(long)]
    bucket: Option<String>,
    /// The region to sign for
    #[arg(long, default_value = "us-east-1")]
    region: String,
    /// Leave the objects there
    #[arg(long)]
    keep: bool,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let (found, out) = (context.target.find()?, context.out);
        // On a thread of its own, requests never wait for a wake-up from another core.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        tokio::task::spawn_blocking(move || runtime.block_on(self.bench(found, out))).await?
    }

    async fn bench(self, found: Found, out: Output) -> anyhow::Result<()> {
        let name = format!("bench-{}", hex::encode(inkfish_seal::random_bytes::<4>()));
        let bucket = self.bucket.as_ref().unwrap_or(&name);
        let bench =
            Bench::new(found, self.region.clone(), bucket, &name, self.fill.map(NonZeroU64::get))?;
        if self.bucket.is_none() {
            bench.bucket(Method::PUT).await?;
        }
        let measured = tokio::select! {
            all = self.measure(&bench) => all.and_then(|all| out.result(&all, |all| table(all))),
            () = crate::stop::requested() => Err(anyhow::anyhow!("interrupted")),
        };
        let tidy = async {
            bench.tidy().await?;
            if self.bucket.is_none() { bench.bucket(Method::DELETE).await } else { Ok(()) }
        };
        let left = format!("The objects are left under s3://{bucket}/{name}/");
        if self.keep {
            out.note(left);
        } else if let Err(error) = tidy.await {
            out.note(format_args!("{left}: {error:#}"));
        }
        measured
    }

    async fn measure(&self, bench: &Bench) -> anyhow::Result<Vec<Figures>> {
        let length = self.requests.map_or(Length::Time(self.time), |n| Length::Requests(n.get()));
        let mut medians = Vec::new();
        for &load in &self.loads {
            let connections = self.connections.map_or(load.connections(), |n| n.get().into());
            let mut rounds = Vec::new();
            for _ in 0..self.rounds.get() {
                rounds.push(bench.run(load, connections, length).await?);
            }
            rounds.sort_by(|a, b| a.requests_per_second.total_cmp(&b.requests_per_second));
            medians.push(rounds.swap_remove((rounds.len() - 1) / 2));
        }
        Ok(medians)
    }
}

fn table(all: &[Figures]) -> Table<7> {
    let mut table =
        Table::new(["LOAD", "CONNECTIONS", "REQUESTS/S", "MIB/S", "P50 MS", "P99 MS", "SLOWED"]);
    for figures in all {
        table.row([
            figures.load.clone(),
            figures.connections.to_string(),
            format!("{:.1}", figures.requests_per_second),
            format!("{:.1}", figures.mib_per_second),
            format!("{:.1}", figures.p50_ms),
            format!("{:.1}", figures.p99_ms),
            figures.slowed.to_string(),
        ]);
    }
    table
}
