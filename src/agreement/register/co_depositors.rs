//! The co-depositors that each version names. Their accounts may fetch it as its depositor's may.

use uuid::Uuid;

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::Sql;

/// `Name <address>`, and the account.
pub type CoDepositor = (String, Option<Uuid>);

fn columns(listed: &[CoDepositor]) -> (Vec<String>, Vec<Option<Uuid>>) {
    listed.iter().cloned().unzip()
}

pub(super) async fn put(
    sql: &impl Sql,
    dataset: &DatasetId,
    number: i32,
    listed: &[CoDepositor],
) -> Result<(), Fault> {
    if listed.is_empty() {
        return Ok(());
    }
    let statement = "
        INSERT INTO agreement_co_depositor (dataset, number, position, depositor, eperson)
        SELECT $1, $2, position, left(depositor, 1000), eperson
        FROM unnest($3::text[], $4::uuid[]) WITH ORDINALITY given (depositor, eperson, position)
        ON CONFLICT DO NOTHING";
    let (names, accounts) = columns(listed);
    sql.run(statement, &[dataset, &number, &names, &accounts])
        .await
        .map(drop)
}

/// Passes every version that names one of the record's co-depositors to their present account.
pub async fn follow_accounts(
    sql: &impl Sql,
    dataset: &DatasetId,
    listed: &[CoDepositor],
) -> Result<(), Fault> {
    if listed.is_empty() {
        return Ok(());
    }
    // A name that the record lists twice does not say whose account is whose.
    let statement = "
        UPDATE agreement_co_depositor named SET eperson = given.eperson FROM (
            SELECT left(depositor, 1000) AS depositor, (array_agg(eperson))[1] AS eperson
            FROM unnest($2::text[], $3::uuid[]) listed (depositor, eperson)
            GROUP BY 1 HAVING count(*) = 1) given
        WHERE dataset = $1 AND named.depositor = given.depositor
            AND named.eperson IS DISTINCT FROM given.eperson";
    let (names, accounts) = columns(listed);
    sql.run(statement, &[dataset, &names, &accounts])
        .await
        .map(drop)
}
