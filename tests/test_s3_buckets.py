"""Versioning, Object Lock, lifecycle and CORS."""

from datetime import UTC, datetime, timedelta

import pytest

from harness import ROOT, error_code, keys, read, wait_until
from harness.s3 import account, code_of, fresh, set_policy, statement, upload_parts


def set_versioning(s3, bucket, status):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": status})


def in_days(days):
    return datetime.now(UTC) + timedelta(days=days)


@pytest.fixture
def locked(node):
    name = fresh("locked")
    node.s3().create_bucket(Bucket=name, ObjectLockEnabledForBucket=True)
    return name


def test_versions_markers_and_the_null_version(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "k"}
    assert "VersionId" not in s3.put_object(**at, Body=b"null")
    set_versioning(s3, bucket, "Enabled")
    second = s3.put_object(**at, Body=b"second")["VersionId"]
    marker = s3.delete_object(**at)["VersionId"]
    assert node.http("GET", f"/{bucket}/k", by=ROOT).headers["x-amz-delete-marker"] == "true"
    assert error_code(s3.get_object, **at, VersionId=marker) == "MethodNotAllowed"
    assert (keys(s3, bucket), read(s3, bucket, "k", VersionId="null")) == ([], b"null")
    assert error_code(s3.delete_bucket, Bucket=bucket) == "BucketNotEmpty"
    assert s3.delete_object(**at, VersionId=marker)["DeleteMarker"]
    assert read(s3, bucket, "k") == b"second"

    set_versioning(s3, bucket, "Suspended")
    assert "VersionId" not in s3.put_object(**at, Body=b"new null")
    listed = s3.list_object_versions(Bucket=bucket)["Versions"]
    assert [(v["VersionId"], v["IsLatest"], v["Size"]) for v in listed] == [
        ("null", True, 8),
        (second, False, 6),
    ]


@pytest.mark.parametrize(
    "lock",
    [
        {"ObjectLockMode": "COMPLIANCE", "ObjectLockRetainUntilDate": in_days(1)},
        {"ObjectLockLegalHoldStatus": "ON"},
    ],
)
def test_not_even_root_removes_a_locked_version(node, locked, lock):
    s3, at = node.s3(), {"Bucket": locked, "Key": "k"}
    done = upload_parts(s3, locked, "k", [b"kept"], **lock)
    version = {"VersionId": s3.complete_multipart_upload(**done)["VersionId"]}
    force = {"BypassGovernanceRetention": True}
    assert error_code(s3.delete_object, **at, **version, **force) == "AccessDenied"
    batch = s3.delete_objects(Bucket=locked, Delete={"Objects": [{"Key": "k"} | version]}, **force)
    assert batch["Errors"][0]["Code"] == "AccessDenied"
    assert error_code(set_versioning, s3, locked, "Suspended") == "InvalidBucketState"
    ids = {name: done[name] for name in ["Bucket", "Key", "UploadId"]}
    assert error_code(s3.upload_part, **ids, PartNumber=1, Body=b"changed") == "NoSuchUpload"
    assert error_code(s3.abort_multipart_upload, **ids) == "NoSuchUpload"
    s3.put_object(**at, Body=b"newer")
    s3.delete_object(**at)
    node.run("clean")
    node.run("bucket", "delete", locked, code=6)
    assert read(s3, locked, "k", **version) == b"kept"


def test_a_retention_only_grows_unless_governance_is_bypassed(node, locked):
    root, user, at = node.s3(), account(node), {"Bucket": locked, "Key": "k"}
    rule = {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 10}}
    settings = {"ObjectLockEnabled": "Enabled", "Rule": rule}
    root.put_object_lock_configuration(Bucket=locked, ObjectLockConfiguration=settings)
    set_policy(root, locked, statement("Allow", "s3:PutObjectRetention", f"{locked}/*", user.name))
    root.put_object(**at)
    assert in_days(9) < root.head_object(**at)["ObjectLockRetainUntilDate"] < in_days(11)

    def retain(s3, mode, days, bypass):
        retention = {"Mode": mode, "RetainUntilDate": in_days(days)}
        return error_code(
            s3.put_object_retention, **at, Retention=retention, BypassGovernanceRetention=bypass
        )

    assert retain(user.s3, "GOVERNANCE", 20, bypass=False) is None
    assert retain(user.s3, "GOVERNANCE", 5, bypass=True) == "AccessDenied"
    assert retain(root, "GOVERNANCE", 5, bypass=False) == "AccessDenied"
    assert retain(root, "COMPLIANCE", 5, bypass=True) is None
    assert retain(root, "COMPLIANCE", 4, bypass=True) == "AccessDenied"
    assert retain(root, "GOVERNANCE", 6, bypass=True) == "AccessDenied"


def test_a_lifecycle_rule_is_shown_as_it_was_set_and_really_runs(node, bucket):
    s3 = node.s3()
    s3.put_object(Bucket=bucket, Key="logs/old", Body=b"12", Tagging="kind=log")
    s3.put_object(Bucket=bucket, Key="logs/untagged", Body=b"12")
    tests = {
        "Prefix": "logs/",
        "Tags": [{"Key": "kind", "Value": "log"}],
        "ObjectSizeGreaterThan": 1,
    }
    rules = [
        {
            "ID": "past",
            "Status": "Enabled",
            "Filter": {"And": tests},
            "Expiration": {"Date": datetime(2020, 1, 1, tzinfo=UTC)},
        },
        {"ID": "off", "Status": "Disabled", "Filter": {}, "Expiration": {"Days": 1}},
        {"ID": "later", "Status": "Enabled", "Prefix": "logs/u", "Expiration": {"Days": 30}},
    ]
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": rules})
    assert s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"] == rules
    wait_until(lambda: keys(s3, bucket) == ["logs/untagged"], "the old object to expire")
    assert 'rule-id="later"' in s3.head_object(Bucket=bucket, Key="logs/untagged")["Expiration"]

    moving = {
        "Status": "Enabled",
        "Filter": {},
        "Transitions": [{"Days": 1, "StorageClass": "GLACIER"}],
    }
    put = s3.put_bucket_lifecycle_configuration
    assert (
        error_code(put, Bucket=bucket, LifecycleConfiguration={"Rules": [moving]})
        == "NotImplemented"
    )


@pytest.mark.parametrize("slip", ["tmp/", "<And></And>", "<And>tmp/</And>"])
def test_a_slip_in_a_lifecycle_filter_does_not_match_every_object(node, bucket, slip):
    rule = f"<Filter>{slip}</Filter><Status>Enabled</Status><Expiration><Days>1</Days></Expiration>"
    document = f"<LifecycleConfiguration><Rule>{rule}</Rule></LifecycleConfiguration>"
    reply = node.http("PUT", f"/{bucket}?lifecycle", document.encode(), by=ROOT)
    assert code_of(reply.body) == "MalformedXML"


def test_cors_allows_only_what_a_rule_names(node, bucket):
    rule = {
        "AllowedOrigins": ["https://*.example.com"],
        "AllowedMethods": ["PUT", "GET"],
        "AllowedHeaders": ["x-amz-*"],
        "ExposeHeaders": ["ETag"],
    }
    node.s3().put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})

    def preflight(origin, method, header):
        asked = {"Access-Control-Request-Method": method, "Access-Control-Request-Headers": header}
        reply = node.http("OPTIONS", f"/{bucket}/k?uploadId=1", headers={"Origin": origin} | asked)
        return reply.status, reply.headers["Access-Control-Allow-Origin"]

    app = "https://app.example.com"
    assert preflight(app, "PUT", "X-Amz-Date") == (200, app)
    assert preflight(app + ".evil.test", "PUT", "X-Amz-Date") == (403, None)
    assert preflight(app, "DELETE", "X-Amz-Date") == (403, None)
    assert preflight(app, "PUT", "X-Amz-Date, Cookie") == (403, None)
    denied = node.http("GET", f"/{bucket}/k", headers={"Origin": app})
    assert (denied.status, denied.headers["Access-Control-Expose-Headers"]) == (403, "ETag")
