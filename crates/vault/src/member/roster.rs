//! Inviting and retiring members.

use super::Member;
use super::visit::Errand;
use crate::error::{Error, Result};
use crate::limits::{MAX_MEMBER_NAME, MAX_MEMBERS};
use crate::root::{Enrolment, Root};
use crate::rules::{Edition, Seat};
use crate::{Role, Ticket};

impl Member {
    /// Makes the vault on its disks, with this member as its writer.
    pub(crate) async fn found(&mut self) -> Result<()> {
        self.quorum.create().await?;
        let writer =
            Enrolment { name: Role::Writer.to_string(), role: Role::Writer, retired: false };
        let root = Root { edition: Edition::FIRST, members: vec![writer], ..Root::default() };
        self.visit(Errand::Publish(&self.ticket.signing_key()?, &root)).await
    }

    /// Gives a seat to a new member, and returns its name and ticket. Without a `name` it is
    /// called after its role and seat, as in `reader-1`.
    pub async fn invite(&mut self, role: Role, name: Option<&str>) -> Result<(String, Ticket)> {
        if role == Role::Writer {
            return Err(Error::Invalid("a vault has only one writer".into()));
        }
        name.map_or(Ok(()), check_name)?;
        let mut draft = self.draft().await?;
        let seat = Seat(draft.root.members.len() as u8);
        let name = name.map_or_else(|| format!("{role}-{}", seat.0), Into::into);
        if seat.index() >= MAX_MEMBERS {
            let full = format!(
                "a vault has {MAX_MEMBERS} seats, and the retired keep theirs; make a new vault"
            );
            return draft.refuse(Error::Full(full)).await;
        }
        if draft.root.members.iter().any(|member| member.name == name && !member.retired) {
            let taken = format!("a member is already called {name:?}; choose another name");
            return draft.refuse(Error::Invalid(taken)).await;
        }
        draft.root.members.push(Enrolment { name: name.clone(), role, retired: false });

        // Rule 10. From here on the writer no longer sets this seat's bit, so its map already
        // has every copy on which it ever did. Pages have no list of places, and are placed anew.
        draft.member.bits = draft.root.signs_for(Seat::WRITER);
        for block in &mut draft.catalogue.blocks {
            block.places = draft.member.state.map.places(block.id).to_vec();
        }
        draft.root.map_withheld = false;
        draft.reusable = Default::default();
        draft.publish(true).await?;
        Ok((name, self.ticket.invite(seat, role, self.state.root.edition)))
    }

    /// Stops waiting for a member. It keeps its keys: this is no revocation.
    pub async fn retire(&mut self, name: &str) -> Result<()> {
        let mut draft = self.draft().await?;
        let mut others = draft.root.members.iter_mut().skip(1);
        match others.find(|member| member.name == name && !member.retired) {
            Some(member) => member.retired = true,
            None => {
                let unknown = format!(
                    "{name:?} is not a reader or stirrer of this vault; `inkfish vault status` lists them"
                );
                return draft.refuse(Error::Invalid(unknown)).await;
            }
        }
        draft.publish(false).await
    }
}

fn check_name(name: &str) -> Result<()> {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || "-_.@".contains(c));
    if !is_plain || !(1..=MAX_MEMBER_NAME).contains(&name.len()) {
        return Err(Error::Invalid(format!(
            "{name:?} cannot be a member's name: use up to {MAX_MEMBER_NAME} bytes of letters, digits and -_.@"
        )));
    }
    Ok(())
}
