<licenses><license id="standard">Standard</license></licenses>
