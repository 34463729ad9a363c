//! Who is calling.

use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use axum::{Extension, Json};
use http::StatusCode;
use http::request::Parts;
use serde::{Deserialize, Serialize};
use time::UtcDateTime;

use super::{Error, Result, session};
use crate::limits::{ADMIN_BODY_BYTES, ADMIN_BODY_WAIT, UNPROVEN_BODY_BYTES};
use crate::node::Node;
use crate::sigv4::{self, Claim, Covered};

/// The access key behind a request. Handlers take it as `Extension<Caller>`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Caller {
    pub(crate) access_key: String,
    pub(crate) root: bool,
}

/// Lets a request through only with a [`Caller`].
pub(super) async fn authenticate(
    State(node): State<Node>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let (mut head, body) = request.into_parts();
    let (caller, body) = match session::token(&head.headers) {
        Some(token) => {
            let caller = session::caller(&node, token, &head.headers).await?;
            (caller, read_body(body, ADMIN_BODY_BYTES).await?.into())
        }
        None => by_signature(&node, &head, body).await?,
    };
    head.extensions.insert(caller);
    Ok(next.run(Request::from_parts(head, body)).await)
}

pub(super) async fn require_root(request: Request, next: Next) -> Result<Response> {
    match request.extensions().get::<Caller>() {
        Some(caller) if caller.root => Ok(next.run(request).await),
        _ => Err(Error::denied("only the root credentials may do this")),
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Whoami {
    #[serde(flatten)]
    caller: Caller,
    pub(crate) region: String,
}

pub(super) async fn whoami(
    State(node): State<Node>,
    Extension(caller): Extension<Caller>,
) -> Json<Whoami> {
    Json(Whoami { caller, region: node.settings.region().into() })
}

/// The caller that `access_key` would make, and the secret that proves it.
pub(super) async fn look_up(node: &Node, access_key: &str) -> Result<Option<(Caller, String)>> {
    let caller = |root| Caller { access_key: access_key.into(), root };
    // Root needs no index, so an operator gets in when it is most needed.
    if access_key == node.root.access_key() {
        return Ok(Some((caller(true), node.root.secret_key().into())));
    }
    let catalog = node.store.catalog().await.map_err(Error::unavailable)?;
    Ok(catalog.key(access_key).map(|key| (caller(false), key.secret_key.clone())))
}

pub(super) async fn read_body(body: Body, limit: usize) -> Result<Bytes> {
    tokio::time::timeout(ADMIN_BODY_WAIT, axum::body::to_bytes(body, limit))
        .await
        .map_err(|_| Error::new(StatusCode::REQUEST_TIMEOUT, "the request's body came too slowly"))?
        .map_err(|error| Error::invalid(format!("cannot read the request's body: {error}")))
}

async fn by_signature(node: &Node, head: &Parts, body: Body) -> Result<(Caller, Body)> {
    let Some(claim) = Claim::parse(&head.headers) else {
        return Err(Error::new(StatusCode::UNAUTHORIZED, "log in, or sign the request with SigV4"));
    };
    if !claim.is_fresh(UtcDateTime::now()) {
        return Err(Error::denied(
            "the request's time is too far from the node's; check both clocks",
        ));
    }
    let wrong =
        || Error::denied("the node refuses the caller: the access key or its secret is wrong");
    let (caller, secret) = look_up(node, claim.access_key).await?.ok_or_else(wrong)?;
    // The router has taken the prefix off, but the signature covers it.
    let uri = &format!("{}{}", super::API, head.uri.path_and_query().map_or("", |p| p.as_str()))
        .parse()
        .map_err(Error::invalid)?;
    let signed =
        |payload: &str| claim.holds(&Covered { method: &head.method, uri, payload }, &secret);
    let limit = match claim.payload().map(signed) {
        Some(true) => ADMIN_BODY_BYTES,
        Some(false) => return Err(wrong()),
        None => UNPROVEN_BODY_BYTES,
    };
    let bytes = read_body(body, limit).await?;
    signed(&sigv4::hash(&bytes)).then(|| (caller, bytes.into())).ok_or_else(wrong)
}
