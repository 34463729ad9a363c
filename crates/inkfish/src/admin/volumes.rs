//! Volumes: managing them, looking at their grid, and serving the writers in other processes.

use axum::extract::{Path, Query, State};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use inkfish_disk::DiskId;
use inkfish_store::{Grant, NewVolume, VolumeStatus};
use inkfish_volume::{Change, Error as VolumeError, RowView, Volume, VolumeId};
use serde::{Deserialize, Serialize};

use super::{Error, Result, job};
use crate::limits::GRID_ROWS;
use crate::node::Node;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Resize {
    pub(crate) size: u64,
    /// The caller knows that what is cut off is lost.
    #[serde(default)]
    pub(crate) shrink: bool,
}

/// A writer's change to the layout of the volume with this id.
#[derive(Serialize, Deserialize)]
pub(crate) struct Proposal {
    pub(crate) id: VolumeId,
    pub(crate) change: Change,
}

#[derive(Deserialize)]
struct Page {
    #[serde(default)]
    row: u64,
    rows: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Grid {
    volume: VolumeStatus,
    pub(crate) total_rows: u64,
    pub(crate) rows: Vec<RowView>,
}

#[derive(Serialize)]
struct Block {
    block: u64,
    /// In base64.
    data: String,
    /// Its own disk is out, so it was decoded from its row.
    rebuilt: bool,
}

#[derive(Deserialize)]
struct NewBlock {
    /// In base64. It is padded with zeros.
    data: String,
}

pub(super) fn routes() -> Router<Node> {
    Router::new()
        .route("/volumes", get(list).post(create))
        .route("/volumes/{name}", get(show).delete(delete))
        .route("/volumes/{name}/resize", post(resize))
        .route("/volumes/{name}/grid", get(grid))
        .route("/volumes/{name}/blocks/{block}", get(read_block).put(write_block))
        .route("/volumes/{name}/grant", post(grant))
        .route("/volumes/{name}/layout", post(propose))
        .route("/relay/{disk}", post(relay))
}

fn found<T>(name: &str, volume: Option<T>) -> Result<T> {
    let name: String = name.chars().take(80).collect();
    let missing = format!("there is no volume named {name:?}; `inkfish volume list` shows them");
    volume.ok_or_else(|| Error::not_found(missing))
}

async fn open(node: &Node, name: &str) -> Result<Volume> {
    found(name, node.store.open_volume(name).await?)
}

async fn list(State(node): State<Node>) -> Result<Json<Vec<VolumeStatus>>> {
    Ok(Json(node.store.volumes().await?))
}

async fn create(
    State(node): State<Node>,
    Json(new): Json<NewVolume>,
) -> Result<Json<VolumeStatus>> {
    Ok(Json(node.store.create_volume(&new).await?))
}

async fn show(State(node): State<Node>, Path(name): Path<String>) -> Result<Json<VolumeStatus>> {
    found(&name, node.store.volume(&name).await?).map(Json)
}

async fn delete(State(node): State<Node>, Path(name): Path<String>) -> Result<Json<()>> {
    found(&name, node.store.delete_volume(&name).await?.then_some(())).map(Json)
}

/// A job, since clearing what a shrink cuts off can take long.
async fn resize(
    State(node): State<Node>,
    Path(name): Path<String>,
    Json(Resize { size, shrink }): Json<Resize>,
) -> Result<Response> {
    let volume = open(&node, &name).await?;
    let old = volume.layout().size;
    if size < old && !shrink {
        let lost = crate::terminal::size(old - size);
        return Err(Error::refused(format!(
            "that would discard the last {lost}; add --shrink to do it"
        )));
    }
    Ok(job::of_store(|_| async move {
        volume.resize(size).await?;
        volume.close().await;
        node.store.volume(&name).await?.ok_or_else(|| VolumeError::Gone.into())
    }))
}

async fn grid(
    State(node): State<Node>,
    Path(name): Path<String>,
    Query(page): Query<Page>,
) -> Result<Json<Grid>> {
    let volume = open(&node, &name).await?;
    let rows = volume.inspect(page.row, page.rows.unwrap_or(GRID_ROWS).min(GRID_ROWS)).await;
    let status = found(&name, node.store.volume(&name).await?)?;
    Ok(Json(Grid { volume: status, total_rows: volume.rows(), rows }))
}

/// A block's offset, and its length, which is short only at the volume's end.
fn locate(volume: &Volume, block: u64) -> Result<(u64, usize)> {
    let layout = volume.layout();
    let (len, blocks) =
        (u64::from(layout.block_len), layout.size.div_ceil(layout.block_len.into()));
    if block >= blocks {
        return Err(Error::invalid(format!("the volume's blocks are 0 to {}", blocks - 1)));
    }
    Ok((block * len, len.min(layout.size - block * len) as usize))
}

async fn read_block(
    State(node): State<Node>,
    Path((name, block)): Path<(String, u64)>,
) -> Result<Json<Block>> {
    let volume = open(&node, &name).await?;
    let (offset, len) = locate(&volume, block)?;
    let data = BASE64_STANDARD.encode(volume.read(offset, len).await?);
    Ok(Json(Block { block, data, rebuilt: volume.is_degraded(block) }))
}

async fn write_block(
    State(node): State<Node>,
    Path((name, block)): Path<(String, u64)>,
    Json(new): Json<NewBlock>,
) -> Result<Json<serde_json::Value>> {
    let volume = open(&node, &name).await?;
    let (offset, len) = locate(&volume, block)?;
    let data = BASE64_STANDARD.decode(new.data).ok().filter(|data| data.len() <= len);
    let mut data =
        data.ok_or_else(|| Error::invalid(format!("send up to {len} bytes in base64")))?;
    data.resize(len, 0);
    volume.write(offset, data.into()).await?;
    Ok(Json(serde_json::json!({})))
}

/// A POST, so that nothing caches the key.
async fn grant(State(node): State<Node>, Path(name): Path<String>) -> Result<Json<Grant>> {
    found(&name, node.store.grant_volume(&name).await?).map(Json)
}

async fn propose(
    State(node): State<Node>,
    Path(name): Path<String>,
    Json(Proposal { id, change }): Json<Proposal>,
) -> Json<std::result::Result<(), VolumeError>> {
    Json(node.store.change_volume(&name, id, change).await.map(drop))
}

/// Carries a message of the disk protocol to a folder disk, which only its node can open.
async fn relay(State(node): State<Node>, Path(id): Path<DiskId>, request: Bytes) -> Result<Bytes> {
    let disk = node.store.disk_for_volumes(id);
    let disk = disk.ok_or_else(|| Error::not_found("it has been removed or taken offline"))?;
    Ok(inkfish_disk::answer(&*disk, request).await)
}

impl From<VolumeError> for Error {
    fn from(error: VolumeError) -> Error {
        inkfish_store::Error::from(error).into()
    }
}
