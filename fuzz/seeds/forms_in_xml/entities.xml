<!DOCTYPE f SYSTEM 'x' [<!ENTITY x SYSTEM 'x'><!ENTITY y '&x;'><!ENTITY % p 'z'>]><input-forms>&y;</input-forms>
