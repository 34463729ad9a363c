//! `inkfish volume grid`.

use inkfish_volume::{CellView, MemberView};

use super::{Context, name};
use crate::admin::volumes::Grid;
use crate::terminal::Table;

/// Show which disk has each cell of some rows, and the versions that it claims
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  inkfish volume grid vm
  inkfish volume grid vm --row 64 --rows 1 --json")]
pub(crate) struct Args {
    #[arg(value_parser = name)]
    name: String,
    /// The first row to show
    #[arg(long, value_name = "N", default_value = "0")]
    row: u64,
    /// How many rows, up to 256
    #[arg(long, value_name = "N", default_value = "4")]
    rows: u64,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let Args { name, row, rows } = self;
        let route = format!("/volumes/{name}/grid?row={row}&rows={rows}");
        context.out.result(&context.client()?.get(&route).await?, table)
    }
}

fn table(grid: &Grid) -> String {
    if grid.rows.is_empty() {
        return format!("The volume's rows are 0 to {}.", grid.total_rows.saturating_sub(1));
    }
    let mut table = Table::new(["ROW", "COLUMN", "DISK", "KIND", "BLOCK@VERSION"]);
    for row in &grid.rows {
        for CellView { column, parity, disk, members, .. } in &row.cells {
            table.row([
                row.row.to_string(),
                column.to_string(),
                disk.map_or("none".into(), |disk| disk.to_string()),
                if *parity { "parity" } else { "data" }.into(),
                members.iter().map(member).collect::<Vec<_>>().join(" "),
            ]);
        }
    }
    table.to_string()
}

fn member(MemberView { block, version }: &MemberView) -> String {
    format!("{block}@{}", version.as_deref().unwrap_or("unknown"))
}
