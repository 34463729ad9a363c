"""Who may do what: keys, grants, policies and access control lists."""

import json

import pytest
from botocore import UNSIGNED

from harness import error_code, keys, read
from harness.s3 import account, fresh, set_policy, statement, upload_parts

TAGS = {"TagSet": [{"Key": "a", "Value": "b"}]}
LIFECYCLE = {"Rules": [{"Status": "Enabled", "Prefix": "old/", "Expiration": {"Days": 9}}]}
CORS = {"CORSRules": [{"AllowedOrigins": ["*"], "AllowedMethods": ["GET"]}]}
SSE = {"Rules": [{"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": "AES256"}}]}
WRITER_OWNS = {"Rules": [{"ObjectOwnership": "ObjectWriter"}]}
LOCK = {"ObjectLockEnabled": "Enabled"}
RETENTION = {"Mode": "GOVERNANCE", "RetainUntilDate": "2200-01-01"}


def operations(bucket, version, upload):
    """Every operation on a bucket, with its arguments and the grants that allow it.

    The order lets the owner do them all.
    """
    key, source = {"Key": "key"}, {"CopySource": f"{bucket}/key"}
    of_upload = {"Key": upload["Key"], "UploadId": upload["UploadId"]}
    policy = json.dumps({"Statement": statement("Deny", "s3:RestoreObject", f"{bucket}/*")})
    return [
        ("head_bucket", {}, "r w"),
        ("get_bucket_location", {}, "r w"),
        ("get_bucket_versioning", {}, "r w"),
        ("get_object_lock_configuration", {}, "r w"),
        ("list_multipart_uploads", {}, "r w"),
        ("list_objects", {}, "r"),
        ("list_objects_v2", {}, "r"),
        ("list_object_versions", {}, "r"),
        ("get_object", key, "r"),
        ("get_object", key | {"VersionId": version}, "r"),
        ("head_object", key, "r"),
        ("get_object_attributes", key | {"ObjectAttributes": ["ETag"]}, "r"),
        ("get_object_acl", key, "r"),
        ("get_object_tagging", key, "r"),
        ("put_object_retention", key | {"Retention": RETENTION}, ""),
        ("put_object_legal_hold", key | {"LegalHold": {"Status": "OFF"}}, ""),
        ("get_object_retention", key, "r"),
        ("get_object_legal_hold", key, "r"),
        ("put_object_acl", key | {"ACL": "private"}, ""),
        ("put_object_tagging", key | {"Tagging": TAGS}, "w"),
        ("delete_object_tagging", key, "w"),
        ("put_object", {"Key": "new"}, "w"),
        ("put_object", {"Key": "new", "ACL": "public-read"}, ""),
        ("put_object", {"Key": "new", "ObjectLockLegalHoldStatus": "ON"}, ""),
        ("copy_object", {"Key": "new"} | source, ""),
        ("delete_object", {"Key": "new"}, "w"),
        ("delete_objects", {"Delete": {"Objects": [{"Key": "new"}]}}, "w"),
        ("delete_object", {"Key": "new", "VersionId": "null"}, ""),
        ("delete_objects", {"Delete": {"Objects": [{"Key": "new", "VersionId": "null"}]}}, ""),
        ("create_multipart_upload", {"Key": "new"}, "w"),
        ("list_parts", of_upload, "w"),
        # The upload is the owner's, and only whoever began an upload adds to it.
        ("upload_part", of_upload | {"PartNumber": 2}, ""),
        ("upload_part_copy", of_upload | {"PartNumber": 2} | source, ""),
        ("complete_multipart_upload", upload, ""),
        ("abort_multipart_upload", {"Key": "key", "UploadId": "0" * 16}, "w"),
        ("put_bucket_versioning", {"VersioningConfiguration": {"Status": "Enabled"}}, ""),
        ("put_object_lock_configuration", {"ObjectLockConfiguration": LOCK}, ""),
        ("put_bucket_acl", {"ACL": "private"}, ""),
        ("put_bucket_policy", {"Policy": policy}, ""),
        ("put_bucket_cors", {"CORSConfiguration": CORS}, ""),
        ("put_bucket_tagging", {"Tagging": TAGS}, ""),
        ("put_bucket_encryption", {"ServerSideEncryptionConfiguration": SSE}, ""),
        ("put_bucket_lifecycle_configuration", {"LifecycleConfiguration": LIFECYCLE}, ""),
        ("put_bucket_ownership_controls", {"OwnershipControls": WRITER_OWNS}, ""),
        ("put_public_access_block", {"PublicAccessBlockConfiguration": {}}, ""),
        ("get_bucket_acl", {}, ""),
        ("get_bucket_policy_status", {}, ""),
        ("get_bucket_lifecycle_configuration", {}, ""),
        *(
            (f"{verb}_{what}", {}, "")
            for verb in ["get", "delete"]
            for what in [
                "bucket_policy", "bucket_cors", "bucket_tagging", "bucket_encryption",
                "bucket_ownership_controls", "public_access_block",
            ]
        ),
        ("delete_bucket_lifecycle", {}, ""),
        ("delete_bucket", {}, ""),
    ]  # fmt: skip


def outcome(s3, name, arguments):
    """The error code of a call, or of the first key in a batch."""
    replies = []
    code = error_code(lambda: replies.append(getattr(s3, name)(**arguments)))
    return code or next((error["Code"] for error in replies[0].get("Errors", [])), None)


def test_every_operation_as_owner_reader_writer_stranger_and_anonymous(node):
    owner, stranger = (account(node, create_buckets=True) for _ in range(2))
    reader, writer, bucket = account(node), account(node), fresh("table")
    owner.s3.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=True)
    node.run("key", "grant", reader.name, bucket, "--read")
    node.run("key", "grant", writer.name, bucket, "--write")
    version = owner.s3.put_object(Bucket=bucket, Key="key", Body=b"x")["VersionId"]
    upload = upload_parts(owner.s3, bucket, "upload", [b"part"])
    callers = {
        "anonymous": node.s3(signature_version=UNSIGNED),
        "stranger": stranger.s3,
        "r": reader.s3,
        "w": writer.s3,
        "owner": owner.s3,
    }
    if_allowed = {"abort_multipart_upload": "NoSuchUpload", "delete_bucket": "BucketNotEmpty"}
    for name, arguments, grants in operations(bucket, version, upload):
        for who, s3 in callers.items():
            denied = "403" if name.startswith("head") else "AccessDenied"
            expected = if_allowed.get(name) if who in ["owner", *grants.split()] else denied
            assert outcome(s3, name, arguments | {"Bucket": bucket}) == expected, (name, who)

    def listed(s3):
        return bucket in [found["Name"] for found in s3.list_buckets()["Buckets"]]

    assert [listed(callers[who]) for who in ["stranger", "r", "owner"]] == [False, True, True]
    assert error_code(callers["anonymous"].list_buckets) == "AccessDenied"
    for s3 in [callers["anonymous"], reader.s3]:
        assert error_code(s3.create_bucket, Bucket=fresh("mine")) == "AccessDenied"


def test_a_grant_on_a_prefix_covers_nothing_beside_it(node, bucket):
    root, user = node.s3(), account(node)
    root.put_object(Bucket=bucket, Key="theirs", Body=b"secret")
    node.run("key", "grant", user.name, f"{bucket}/mine/", "--read", "--write")
    user.s3.put_object(Bucket=bucket, Key="mine/a", Body=b"a")
    assert keys(user.s3, bucket, Prefix="mine/") == ["mine/a"]
    assert error_code(read, user.s3, bucket, "mine/absent") == "NoSuchKey"
    upload = upload_parts(user.s3, bucket, "mine/b", [])["UploadId"]
    stolen = {"Bucket": bucket, "Key": "mine/b", "CopySource": f"{bucket}/theirs"}
    assert {
        error_code(keys, user.s3, bucket, Prefix="mine"),
        error_code(read, user.s3, bucket, "theirs"),
        error_code(read, user.s3, bucket, "absent"),
        error_code(user.s3.copy_object, **stolen),
        error_code(user.s3.upload_part_copy, **stolen, UploadId=upload, PartNumber=1),
        error_code(user.s3.copy_object, Bucket=bucket, Key="out", CopySource=f"{bucket}/mine/a"),
    } == {"AccessDenied"}

    node.run("key", "revoke", user.name, f"{bucket}/mine", code=5)
    node.run("key", "revoke", user.name, f"{bucket}/mine/")
    assert error_code(read, user.s3, bucket, "mine/a") == "AccessDenied"
    node.run("key", "delete", user.name)
    assert error_code(user.s3.list_buckets) == "InvalidAccessKeyId"


def test_a_grant_dies_with_its_bucket(node, bucket):
    user = account(node)
    node.run("key", "grant", user.name, bucket, "--read")
    node.run("bucket", "delete", bucket)
    node.run("bucket", "create", bucket)
    assert error_code(keys, user.s3, bucket) == "AccessDenied"


def test_no_way_of_writing_or_reading_gets_round_a_deny(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "kept/key"}
    s3.put_object(**at, Body=b"kept")
    s3.put_object(Bucket=bucket, Key="free", Body=b"free")
    begun = upload_parts(s3, bucket, "kept/key", [b"late"])
    set_policy(s3, bucket, statement("Deny", "s3:*", f"{bucket}/kept/*"))
    assert {
        error_code(s3.put_object, **at),
        error_code(s3.copy_object, **at, CopySource=f"{bucket}/free"),
        error_code(s3.complete_multipart_upload, **begun),
        error_code(s3.delete_object, **at),
        outcome(
            s3, "delete_objects", {"Bucket": bucket, "Delete": {"Objects": [{"Key": "kept/key"}]}}
        ),
        error_code(s3.get_object, **at, VersionId="null"),
        error_code(s3.copy_object, Bucket=bucket, Key="free", CopySource=at),
    } == {"AccessDenied"}
    set_policy(s3, bucket, statement("Deny", "s3:*", f"{bucket}*"))
    s3.delete_bucket_policy(Bucket=bucket)
    assert read(s3, bucket, "kept/key") == b"kept"


def test_a_condition_on_a_new_object_binds_puts_and_uploads_alike(node, bucket):
    root, user = node.s3(), account(node)
    tagged = {"StringEquals": {"s3:RequestObjectTag/team": "blue"}}
    allowed = statement("Allow", "s3:PutObject", f"{bucket}/${{aws:username}}/*", user.id, **tagged)
    set_policy(root, bucket, allowed)
    mine = f"{user.name}/a"
    user.s3.complete_multipart_upload(
        **upload_parts(user.s3, bucket, mine, [b"1"], Tagging="team=blue")
    )
    for write in [user.s3.put_object, user.s3.create_multipart_upload]:
        assert error_code(write, Bucket=bucket, Key=mine, Tagging="team=red") == "AccessDenied"
        assert (
            error_code(write, Bucket=bucket, Key="other/a", Tagging="team=blue") == "AccessDenied"
        )
    # A copy has its source's tags, whatever its request says.
    root.put_object(Bucket=bucket, Key="red", Tagging="team=red")
    set_policy(root, bucket, allowed, statement("Allow", "s3:Get*", f"{bucket}/red"))
    copy = {"Bucket": bucket, "Key": mine, "CopySource": f"{bucket}/red", "Tagging": "team=blue"}
    assert error_code(user.s3.copy_object, **copy) == "AccessDenied"
    user.s3.copy_object(**copy, TaggingDirective="REPLACE")


def test_a_policy_that_takes_too_long_to_apply_denies(node, bucket):
    node.s3().put_object(Bucket=bucket, Key="k", Body=b"secret")
    slow = {"aws:Referer": "*" + "a" * 2000 + "b"}
    rules = [statement("Allow", "s3:GetObject", f"{bucket}/*")]
    rules.append(statement("Deny", "s3:GetObject", f"{bucket}/*", StringLike=slow))
    set_policy(node.s3(), bucket, *rules)
    assert node.http("GET", f"/{bucket}/k", headers={"Referer": "a" * 3000}).status == 200
    reply = node.http("GET", f"/{bucket}/k", headers={"Referer": "a" * 40_000 + "b"})
    assert reply.status == 403 and b"too long" in reply.body


def test_a_policy_can_forbid_overwriting(node, bucket):
    s3, at = node.s3(), {"Bucket": bucket, "Key": "k"}
    unguarded = {"Null": {"s3:if-none-match": True}}
    set_policy(s3, bucket, statement("Deny", "s3:PutObject", f"{bucket}/*", **unguarded))
    s3.put_object(**at, IfNoneMatch="*")
    assert error_code(s3.put_object, **at) == "AccessDenied"
    assert error_code(s3.put_object, **at, IfNoneMatch='"anything"') == "AccessDenied"


@pytest.mark.parametrize(
    "flaw",
    [{"who": "nobody"}, {"StringEquals": {"aws:SourceVpc": "x"}}, {"Sounds": {"s3:prefix": ""}}],
)
def test_a_policy_that_is_not_understood_is_refused(node, bucket, flaw):
    flawed = statement("Deny", "s3:*", f"{bucket}/*", **flaw)
    assert error_code(set_policy, node.s3(), bucket, flawed) == "MalformedPolicy"


def test_public_reads_and_the_block_on_them(node, bucket):
    s3, anyone = node.s3(), node.s3(signature_version=UNSIGNED)
    s3.put_object(Bucket=bucket, Key="by-acl", ACL="public-read")
    s3.put_object(Bucket=bucket, Key="by-policy")
    public = statement("Allow", "s3:GetObject", f"{bucket}/by-policy")
    set_policy(s3, bucket, public)

    def readable(**block):
        s3.put_public_access_block(Bucket=bucket, PublicAccessBlockConfiguration=block)
        return [key for key in ["by-acl", "by-policy"] if not error_code(read, anyone, bucket, key)]

    assert readable(IgnorePublicAcls=True) == ["by-policy"]
    assert readable(RestrictPublicBuckets=True) == ["by-acl"]
    assert readable(BlockPublicAcls=True, BlockPublicPolicy=True) == ["by-acl", "by-policy"]
    assert error_code(s3.put_object, Bucket=bucket, Key="k", ACL="public-read") == "AccessDenied"
    assert error_code(set_policy, s3, bucket, public) == "AccessDenied"
    enforced = {"Rules": [{"ObjectOwnership": "BucketOwnerEnforced"}]}
    s3.put_bucket_ownership_controls(Bucket=bucket, OwnershipControls=enforced)
    assert readable() == ["by-policy"]


def test_the_key_and_bucket_commands(node):
    name, bucket = fresh("key"), fresh("bucket")
    made = node.json("key", "create", name, "--create-buckets")
    node.run("key", "create", name, code=6)
    node.run("bucket", "create", "Not_Valid", code=2)
    node.run("bucket", "create", bucket, "--owner", name, "--quota", "1 KiB")
    listed = node.run("key", "list").stdout + node.run("key", "list", "--json").stdout
    assert f"manage {bucket}" in listed
    assert made["secret_key"] not in listed

    s3 = node.s3()
    s3.put_object(Bucket=bucket, Key="a", Body=bytes(1024))
    assert error_code(s3.put_object, Bucket=bucket, Key="b", Body=b"x") == "QuotaExceeded"
    node.run("bucket", "quota", bucket, "none")
    s3.put_object(Bucket=bucket, Key="b", Body=b"x")
    assert node.json("bucket", "show", bucket)["usage"] == {"objects": 2, "bytes": 1025}
    assert "not empty" in node.run("bucket", "delete", bucket, code=6).stderr
    assert bucket in node.run("key", "delete", made["id"]).stdout
    assert made["id"] in node.run("bucket", "list").stdout
