//! Has `s3s` check the Version 4 signature of a request's head.
//!
//! The body is kept from it: `s3s` would hold each chunk and each form in memory, and does not
//! say why a body failed. `payload` streams and checks it instead.

use async_trait::async_trait;
use http::{Extensions, HeaderMap, Method, Uri};
use s3s::auth::{S3Auth, SecretKey};
use s3s::host::{S3Host, VirtualHost};
use s3s::route::S3Route;
use s3s::service::S3ServiceBuilder;
use s3s::validation::NameValidation;
use s3s::{Body, S3Request, S3Response, S3Result};

use crate::call::Call;

/// Whether the request is signed with `secret`, had it come with these headers.
pub(super) async fn is_signed(call: &Call, secret: &str, headers: HeaderMap) -> bool {
    let mut service = S3ServiceBuilder::new(AcceptSigned);
    service.set_auth(Secret(secret.into()));
    service.set_route(AcceptSigned);
    service.set_validation(AcceptSigned);
    if call.target.virtual_host {
        service.set_host(InHost(call.target.bucket.clone()));
    }
    let mut request = http::Request::new(Body::empty());
    (*request.method_mut(), *request.uri_mut()) = (call.method.clone(), call.uri.clone());
    *request.headers_mut() = headers;
    service.build().call(request).await.is_ok_and(|response| response.status().is_success())
}

struct Secret(SecretKey);

#[async_trait]
impl S3Auth for Secret {
    async fn get_secret_key(&self, _access_key: &str) -> S3Result<SecretKey> {
        Ok(self.0.clone())
    }
}

struct InHost(String);

impl S3Host for InHost {
    fn parse_host_header<'a>(&'a self, host: &'a str) -> S3Result<VirtualHost<'a>> {
        Ok(VirtualHost::new(host).with_bucket(&self.0))
    }
}

/// A route for every request. A route's default access check refuses those with no signature.
struct AcceptSigned;

impl s3s::S3 for AcceptSigned {}

impl NameValidation for AcceptSigned {
    fn validate_bucket_name(&self, _name: &str) -> bool {
        true
    }
}

#[async_trait]
impl S3Route for AcceptSigned {
    fn is_match(&self, _: &Method, _: &Uri, _: &HeaderMap, _: &mut Extensions) -> bool {
        true
    }

    async fn call(&self, _request: S3Request<Body>) -> S3Result<S3Response<Body>> {
        Ok(S3Response::new(Body::empty()))
    }
}
