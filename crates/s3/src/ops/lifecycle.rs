//! A bucket's lifecycle configuration. The store carries it out.

use std::collections::BTreeSet;

use inkfish_store::object::limits::KEY_LEN;
use inkfish_store::object::{DAY, Expiration, Filter, LifecycleRule, NoncurrentExpiration};
use s3s::dto::{self, BucketLifecycleConfiguration};

use super::tagging;
use crate::call::Call;
use crate::date;
use crate::error::Result;
use crate::limits::{LIFECYCLE_LEN, LIFECYCLE_RULES, OBJECT_TAGS, RULE_ID_LEN};
use crate::reply::{Reply, no_content, ok};
use crate::xml::{self, Xml};

fn positive(number: Option<i32>, name: &str) -> Result<u32> {
    let number = number.and_then(|number| number.try_into().ok()).filter(|&number| number > 0);
    number.ok_or_else(|| error!(InvalidArgument, "{name} must be a positive number"))
}

fn filter(bare_prefix: Option<String>, given: Option<dto::LifecycleRuleFilter>) -> Result<Filter> {
    let Some(given) = given else {
        return Ok(Filter {
            bare_prefix: bare_prefix.is_some(),
            prefix: bare_prefix,
            ..Filter::default()
        });
    };
    let (larger, smaller) = (given.object_size_greater_than, given.object_size_less_than);
    let parts = [
        given.prefix.is_some(),
        given.tag.is_some(),
        larger.is_some(),
        smaller.is_some(),
        given.and.is_some(),
    ];
    if bare_prefix.is_some() || parts.into_iter().filter(|&given| given).count() > 1 {
        return Err(xml::malformed(
            "a rule has one Prefix or Filter, and a Filter joins its tests with And",
        ));
    }
    let (prefix, tags, larger, smaller) = match given.and {
        Some(and) if and == dto::LifecycleRuleAndOperator::default() => {
            return Err(xml::malformed(
                "an And is empty; an empty Filter is how to match every object",
            ));
        }
        Some(and) => (
            and.prefix,
            and.tags.unwrap_or_default(),
            and.object_size_greater_than,
            and.object_size_less_than,
        ),
        None => (given.prefix, Vec::from_iter(given.tag), larger, smaller),
    };
    let size = |size: Option<i64>| {
        size.map(u64::try_from)
            .transpose()
            .map_err(|_| error!(InvalidArgument, "a size is negative"))
    };
    let (larger_than, smaller_than) = (size(larger)?, size(smaller)?);
    let ordered = larger_than.zip(smaller_than).is_none_or(|(larger, smaller)| larger < smaller);
    ensure!(ordered, InvalidArgument, "ObjectSizeGreaterThan must be below ObjectSizeLessThan");
    Ok(Filter {
        prefix,
        tags: tagging::from_elements(tags, OBJECT_TAGS)?,
        larger_than,
        smaller_than,
        bare_prefix: false,
    })
}

fn expiration(given: dto::LifecycleExpiration) -> Result<Expiration> {
    match (given.days, given.date, given.expired_object_delete_marker) {
        (days @ Some(_), None, None | Some(false)) => positive(days, "Days").map(Expiration::Days),
        (None, Some(date), None | Some(false)) => {
            let midnight = date::micros(date).filter(|date| date % DAY == 0);
            midnight
                .map(Expiration::Date)
                .ok_or_else(|| error!(InvalidArgument, "Date must be a midnight, UTC"))
        }
        (None, None, Some(on)) => Ok(Expiration::LoneMarkers(on)),
        _ => {
            Err(xml::malformed("an Expiration has one of Days, Date and ExpiredObjectDeleteMarker"))
        }
    }
}

fn noncurrent(given: dto::NoncurrentVersionExpiration) -> Result<NoncurrentExpiration> {
    let keep =
        given.newer_noncurrent_versions.map(|keep| positive(Some(keep), "NewerNoncurrentVersions"));
    Ok(NoncurrentExpiration {
        days: positive(given.noncurrent_days, "NoncurrentDays")?,
        keep: keep.transpose()?,
    })
}

fn rule(given: dto::LifecycleRule) -> Result<LifecycleRule> {
    let moves = given.transitions.is_some() || given.noncurrent_version_transitions.is_some();
    ensure!(!moves, NotImplemented, "inkfish has one storage class, and so no transitions");
    let enabled = match given.status.as_str() {
        "Enabled" => true,
        "Disabled" => false,
        _ => return Err(xml::malformed("Status must be Enabled or Disabled")),
    };
    let abort = given.abort_incomplete_multipart_upload;
    let rule = LifecycleRule {
        id: given
            .id
            .filter(|id| !id.is_empty())
            .unwrap_or_else(|| hex::encode(inkfish_seal::random_bytes::<12>())),
        enabled,
        filter: filter(given.prefix, given.filter)?,
        expiration: given.expiration.map(expiration).transpose()?,
        noncurrent: given.noncurrent_version_expiration.map(noncurrent).transpose()?,
        abort_uploads_after: abort
            .map(|abort| positive(abort.days_after_initiation, "DaysAfterInitiation"))
            .transpose()?,
    };
    let (filter, aborts) = (&rule.filter, rule.abort_uploads_after.is_some());
    ensure!(
        rule.id.chars().count() <= RULE_ID_LEN,
        InvalidArgument,
        "a rule's ID is at most {RULE_ID_LEN} characters"
    );
    ensure!(
        filter.prefix.as_ref().is_none_or(|prefix| prefix.len() <= KEY_LEN),
        InvalidArgument,
        "a prefix is longer than any key"
    );
    ensure!(
        rule.expiration.is_some() || rule.noncurrent.is_some() || aborts,
        InvalidRequest,
        "a rule needs an action"
    );
    let by_object = !filter.tags.is_empty() || filter.larger_than.or(filter.smaller_than).is_some();
    let on_no_object = aborts || rule.expiration == Some(Expiration::LoneMarkers(true));
    ensure!(
        !(by_object && on_no_object),
        InvalidRequest,
        "uploads and delete markers cannot be filtered by tag or size"
    );
    Ok(rule)
}

pub(crate) async fn put(call: &mut Call) -> Result<Reply> {
    let BucketLifecycleConfiguration { rules } = call.read_xml(LIFECYCLE_LEN).await?;
    ensure!(
        rules.len() <= LIFECYCLE_RULES,
        InvalidRequest,
        "there can be at most {LIFECYCLE_RULES} rules"
    );
    let rules = rules.into_iter().map(rule).collect::<Result<Vec<_>>>()?;
    let ids: BTreeSet<_> = rules.iter().map(|rule| &rule.id).collect();
    ensure!(ids.len() == rules.len(), InvalidArgument, "two rules have the same ID");
    call.configure(ok, |settings| settings.lifecycle = rules.clone()).await
}

pub(crate) async fn delete(call: &mut Call) -> Result<Reply> {
    call.configure(no_content, |settings| settings.lifecycle.clear()).await
}

fn write_filter(xml: &mut Xml, filter: &Filter) {
    let tests = |xml: &mut Xml| {
        xml.optional("Prefix", filter.prefix.as_ref());
        tagging::write(xml, &filter.tags);
        xml.optional("ObjectSizeGreaterThan", filter.larger_than);
        xml.optional("ObjectSizeLessThan", filter.smaller_than);
    };
    let sizes = filter.larger_than.iter().chain(&filter.smaller_than).count();
    match filter.prefix.iter().count() + filter.tags.len() + sizes {
        _ if filter.bare_prefix => tests(xml),
        0 | 1 => xml.element("Filter", tests),
        _ => xml.element("Filter", |xml| xml.element("And", tests)),
    }
}

fn write_rule(xml: &mut Xml, rule: &LifecycleRule) {
    xml.text("ID", &rule.id);
    write_filter(xml, &rule.filter);
    xml.text("Status", if rule.enabled { "Enabled" } else { "Disabled" });
    if let Some(expiration) = rule.expiration {
        xml.element("Expiration", |xml| match expiration {
            Expiration::Days(days) => xml.value("Days", days),
            Expiration::Date(date) => xml.value("Date", date::Iso(date)),
            Expiration::LoneMarkers(on) => xml.value("ExpiredObjectDeleteMarker", on),
        });
    }
    if let Some(NoncurrentExpiration { days, keep }) = rule.noncurrent {
        xml.element("NoncurrentVersionExpiration", |xml| {
            xml.value("NoncurrentDays", days);
            xml.optional("NewerNoncurrentVersions", keep);
        });
    }
    if let Some(days) = rule.abort_uploads_after {
        xml.element("AbortIncompleteMultipartUpload", |xml| xml.value("DaysAfterInitiation", days));
    }
}

pub(crate) async fn get(call: &mut Call) -> Result<Reply> {
    let rules = &call.settings()?.lifecycle;
    ensure!(
        !rules.is_empty(),
        NoSuchLifecycleConfiguration,
        "the bucket has no lifecycle configuration"
    );
    Ok(Xml::reply("LifecycleConfiguration", |xml| {
        rules.iter().for_each(|rule| xml.element("Rule", |xml| write_rule(xml, rule)));
    }))
}
