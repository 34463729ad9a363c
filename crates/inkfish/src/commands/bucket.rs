//! `inkfish bucket`.

use super::{Context, oblivious};
use crate::admin::buckets::{Bucket, NewBucket, Quota};
use crate::input;
use crate::sigv4::escape;
use crate::terminal::{Table, count, size};

/// Create, list and delete buckets, and set their quotas
#[derive(clap::Subcommand)]
#[command(after_help = "\
Examples:
  inkfish bucket create photos
  inkfish bucket quota photos 100GiB")]
pub(super) enum Args {
    Create(Create),
    Grow(oblivious::Grow),
    Capacity(oblivious::Capacity),
    /// List the buckets
    #[command(after_help = "Examples:\n  inkfish bucket list\n  inkfish bucket list --json")]
    List,
    /// Count a bucket's objects and bytes
    #[command(after_help = "Examples:\n  inkfish bucket show photos")]
    Show {
        /// The bucket
        name: String,
    },
    /// Limit the bytes in a bucket's versions and unfinished uploads
    #[command(
        after_help = "Examples:\n  inkfish bucket quota photos 100GiB\n  inkfish bucket quota photos none"
    )]
    Quota {
        /// The bucket
        name: String,
        /// The most that it may hold, counted before parity
        #[arg(value_name = "SIZE|none", value_parser = limit)]
        limit: Limit,
    },
    #[command(flatten)]
    Settings(super::bucket_settings::Args),
    /// Delete an empty bucket
    #[command(after_help = "Examples:\n  inkfish bucket delete photos")]
    Delete {
        /// The bucket
        name: String,
        /// Delete an oblivious bucket with all that is in it, even if it is damaged
        #[arg(long)]
        force: bool,
    },
}

/// Create a bucket
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish bucket create photos
  inkfish bucket create backups --owner alice --quota 2TiB --object-lock
  inkfish bucket create diary --oblivious --capacity 256MiB")]
pub(super) struct Create {
    /// 3 to 63 lowercase letters, digits, hyphens and dots
    name: String,
    /// The key that will own it [default: root]
    #[arg(long, value_name = "KEY")]
    owner: Option<String>,
    /// The most that it may hold
    #[arg(long, value_name = "SIZE", value_parser = input::size)]
    quota: Option<u64>,
    /// Keep old versions
    #[arg(long)]
    versioning: bool,
    /// Keep old versions, and let them be locked against deletion. This cannot be undone
    #[arg(long)]
    object_lock: bool,
    #[command(flatten)]
    oblivious: oblivious::Flags,
}

#[derive(Clone)]
pub(super) struct Limit(Option<u64>);

fn limit(text: &str) -> Result<Limit, String> {
    let none = text.trim().eq_ignore_ascii_case("none");
    (!none).then(|| input::size(text)).transpose().map(Limit)
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let (client, out) = (context.client()?, context.out);
        let path = |name: &str| format!("/buckets/{}", escape(name));
        match self {
            Args::Create(create) => create.run(context).await,
            Args::Grow(grow) => grow.run(context).await,
            Args::Capacity(capacity) => capacity.run(context).await,
            Args::List => {
                out.result(&client.get::<Vec<Bucket>>("/buckets").await?, |all| table(all))
            }
            Args::Show { name } => out.result(&client.get(&path(&name)).await?, show),
            Args::Quota { name, limit: Limit(bytes) } => {
                let bucket: Bucket =
                    client.post(&(path(&name) + "/quota"), &Quota { bytes }).await?;
                out.result(&bucket, |bucket| {
                    format!("The quota of {} is {}.", bucket.name, quota(bucket))
                })
            }
            Args::Settings(args) => args.run(context).await,
            Args::Delete { name, force } => {
                let bucket: Bucket =
                    client.delete(&format!("{}?force={force}", path(&name))).await?;
                out.result(&bucket, |bucket| format!("Deleted the bucket {}.", bucket.name))
            }
        }
    }
}

impl Create {
    async fn run(self, context: &Context) -> anyhow::Result<()> {
        let Create { name, owner, quota, versioning, object_lock, oblivious } = self;
        let new = NewBucket { name, owner, quota, versioning, object_lock, oblivious: None };
        if oblivious.oblivious {
            return oblivious.create(new, context).await;
        }
        let bucket: Bucket = context.client()?.post("/buckets", &new).await?;
        context.out.result(&bucket, |bucket| format!("Created the bucket {}.", bucket.name))
    }
}

fn quota(bucket: &Bucket) -> String {
    bucket.quota.map_or("none".into(), size)
}

fn show(bucket: &Bucket) -> String {
    let table = table(std::slice::from_ref(bucket));
    let Some(usage) = bucket.usage else { return table };
    let (objects, bytes) = (count(usage.objects, "object"), size(usage.bytes));
    format!(
        "{}\n\n{objects} and {bytes}, with old versions and unfinished uploads.",
        table.trim_end()
    )
}

fn table(buckets: &[Bucket]) -> String {
    if buckets.is_empty() {
        return "There are no buckets. `inkfish bucket create NAME` makes one.".into();
    }
    let mut table = Table::new(["NAME", "OWNER", "KIND", "VERSIONING", "QUOTA", "CREATED"]);
    for bucket in buckets {
        let Bucket { name, owner, kind, versioning, created, .. } = bucket;
        let versioning = if bucket.object_lock { "with Object Lock" } else { versioning };
        table.row([name, owner, kind, versioning, &quota(bucket), created].map(str::to_owned));
    }
    table.to_string()
}
